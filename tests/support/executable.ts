import { tahoeOf } from "../../tools/grid/implementations.ts";
import { type Outcome, run, type RunOptions } from "../../tools/grid/process.ts";

/** The path of dist/tahoe, rebuilt first if a source has changed. */
export { freshExecutable as executable } from "../../tools/build/executable.ts";
export { Scratch } from "../../tools/grid/scratch.ts";
export { tahoeOf };

/** Runs our `tahoe`: the built file, or the source if TAHOE_FROM_SOURCE is set. */
export async function tahoe(args: readonly string[], options?: RunOptions): Promise<Outcome> {
  return await run([...await tahoeOf("ours"), ...args], options);
}
