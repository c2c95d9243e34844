import assert from "node:assert/strict";
import { join } from "node:path";
import { faultsFor } from "../limits/faults.ts";
import { ifAbandoned } from "../../tools/grid/process.ts";
import { type Grid, run, runOk } from "../support/grid.ts";

/**
 * A real file system of 4 MiB at `disk` in the grid's folder. Without the privileges to mount one,
 * it is a folder in which the system calls of child processes fail in the same ways.
 */
export async function mountTmpfs(grid: Grid) {
  const path = grid.path("disk");
  await Deno.mkdir(path);
  const mount = await run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", path])
    .catch(() => undefined);
  if (mount?.code !== 0) return await imitation(grid, path);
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

async function imitation(grid: Grid, path: string) {
  const { env, begin } = await faultsFor(grid, path);
  for (const [name, value] of Object.entries(env)) Deno.env.set(name, value);
  let fault: Disposable | undefined;
  const change = (name?: string) => {
    fault?.[Symbol.dispose]();
    fault = name ? begin(name) : undefined;
    return Promise.resolve();
  };
  return {
    path,
    fill: () => change("full"),
    free: () => change(),
    remount: (mode: "ro" | "rw") => change(mode === "ro" ? "read-only" : undefined),
    [Symbol.dispose]: () => Object.keys(env).forEach((name) => Deno.env.delete(name)),
  };
}
