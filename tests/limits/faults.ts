import { join } from "node:path";
import { type Grid, runOk } from "../support/grid.ts";

/** Faults in the system calls of the nodes that are started with `env`. faults.c lists them. */
export async function faultsFor(grid: Grid, faultyPath = grid.path("nothing")) {
  const folder = grid.path("faults");
  const library = join(folder, "faults.so");
  await Deno.mkdir(folder);
  await Deno.writeTextFile(join(folder, "met"), "");
  await runOk(["gcc", "-shared", "-fPIC", "-o", library, join(import.meta.dirname, "faults.c")]);
  return {
    env: { LD_PRELOAD: library, FAULTS: folder, FAULTY_PATH: faultyPath },
    /** Until it is disposed of. */
    begin(name: string, content = ""): Disposable {
      Deno.writeTextFileSync(join(folder, "draft"), content);
      Deno.renameSync(join(folder, "draft"), join(folder, name));
      return { [Symbol.dispose]: () => Deno.removeSync(join(folder, name)) };
    },
    /** The calls that have met a fault, such as `read pool` or `accept 3456`. */
    met: () => Deno.readTextFileSync(join(folder, "met")).split("\n").slice(0, -1),
    forget: () => Deno.writeTextFileSync(join(folder, "met"), ""),
  };
}
