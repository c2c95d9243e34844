import type { Clock } from "./clock.ts";
import { TahoeError } from "./errors.ts";

/** Runs `task` with a signal that aborts with `signal`, or as `unreachable` when time is up. */
export async function withDeadline<Result>(
  clock: Clock,
  milliseconds: number,
  signal: AbortSignal | undefined,
  task: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  signal?.throwIfAborted();
  const controller = new AbortController();
  const forward = (): void => controller.abort(signal!.reason);
  signal?.addEventListener("abort", forward);
  const cancel = clock.after(milliseconds, () => {
    controller.abort(new TahoeError("unreachable", `no answer in ${milliseconds / 1000} s`));
  });
  try {
    return await task(controller.signal);
  } catch (error) {
    throw controller.signal.aborted ? controller.signal.reason : error;
  } finally {
    cancel();
    signal?.removeEventListener("abort", forward);
  }
}
