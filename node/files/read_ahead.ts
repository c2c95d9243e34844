// Fetches a file's segments in order, with more and more of them on their way at once.

import type { Context } from "./context.ts";
import { mayRunAhead } from "./segment_limiter.ts";

/** Enough to fill a link of 100 MB/s with 80 ms of round trip. */
const MAX_WINDOW_BYTES = 8 * 2 ** 20;
const MAX_WINDOW_SEGMENTS = 24;

/** The most segments that one read has on their way. */
export function maxWindowOf(segmentSize: number): number {
  return Math.min(MAX_WINDOW_SEGMENTS, Math.ceil(MAX_WINDOW_BYTES / segmentSize));
}

/** Yields `fetch(first)` to `fetch(last)`. The caller aborts those still running when it stops. */
export async function* readAhead<Segment>(
  { buffers, segmentLimiter }: Pick<Context, "buffers" | "segmentLimiter">,
  segmentSize: number,
  [first, last]: readonly [number, number],
  fetch: (segment: number) => Promise<Segment>,
  signal?: AbortSignal,
): AsyncGenerator<Segment> {
  const limit = maxWindowOf(segmentSize);
  const queue: Promise<Segment>[] = [];
  // Starting small keeps the first byte early, and wastes little on a reader that soon leaves.
  let window = Math.min(2, limit);
  for (let next = first; next <= last || queue.length > 0; window = Math.min(2 * window, limit)) {
    while (next <= last && queue.length < window) {
      if (queue.length > 0 && !mayRunAhead({ buffers, segmentLimiter }, segmentSize)) break;
      const release = queue.length === 0
        ? await segmentLimiter.acquire({ size: segmentSize, signal })
        : () => {};
      const task = fetch(next++);
      task.then(release, release); // A failure is reported in its turn.
      queue.push(task);
    }
    yield await queue.shift()!;
  }
}
