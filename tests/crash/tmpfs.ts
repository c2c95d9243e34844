import assert from "node:assert/strict";
import { join } from "node:path";
import { ifAbandoned } from "../../tools/grid/process.ts";
import { type Grid, run, runOk } from "../support/grid.ts";

/** A real file system of 4 MiB at `disk` in the grid's folder. Undefined without the privileges. */
export async function mountTmpfs(grid: Grid, t: Deno.TestContext) {
  const path = grid.path("disk");
  await Deno.mkdir(path);
  const mount = await run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", path])
    .catch(() => undefined);
  if (mount?.code !== 0) {
    return void await t.step({ name: "mounting needs privileges", ignore: true, fn() {} });
  }
  const dismiss = ifAbandoned('umount -l "$1"', path);
  const ballast = join(path, "ballast");
  return {
    path,
    fill: () => assert.rejects(Deno.writeFile(ballast, new Uint8Array(5 << 20)), /No space/),
    free: () => Deno.remove(ballast),
    remount: (mode: "ro" | "rw") => runOk(["mount", "-o", `remount,${mode}`, path]),
    [Symbol.asyncDispose]: () => runOk(["umount", "-l", path]).then(dismiss),
  };
}
