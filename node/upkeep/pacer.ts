import { type Clock, sleep } from "../../base/clock.ts";

/** Makes its callers wait, so that the bytes they name average `bytesPerSecond` between them. */
export function pacer(
  clock: Clock,
  bytesPerSecond: number,
  signal?: AbortSignal,
): (bytes: number) => Promise<void> {
  let freeAt = 0;
  return async (bytes) => {
    const now = clock.monotonic();
    const start = Math.max(now, freeAt);
    freeAt = start + 1000 * bytes / bytesPerSecond;
    if (start > now) await sleep(clock, start - now, signal);
  };
}
