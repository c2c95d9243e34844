// Keeps a crowd of transfers from each holding the buffers of a segment while they share the CPU.

import type { BufferPool } from "../../base/buffer_pool.ts";
import type { Clock } from "../../base/clock.ts";
import { type AcquireOptions, Limiter, type Release } from "../../base/limiter.ts";

/** The size of all the segments being worked on. Working on one takes about five times its size. */
export const MAX_SEGMENTS_SIZE: number = 8 * 2 ** 20;
/** Work that takes longer is waiting for a server, and must not hold up the others. */
export const SEGMENT_HOLD_MILLISECONDS = 1000;
/** A smaller segment costs less memory than its connections do. */
const MIN_SEGMENT_SIZE = 256 * 1024;

/** A transfer that has nothing on its way acquires its segment size for the next piece of its file. */
export class SegmentLimiter extends Limiter {
  constructor(clock: Clock) {
    super(MAX_SEGMENTS_SIZE, { milliseconds: SEGMENT_HOLD_MILLISECONDS, clock });
  }

  override acquire(options: AcquireOptions & { size: number }): Promise<Release> {
    return options.size < MIN_SEGMENT_SIZE ? Promise.resolve(() => {}) : super.acquire(options);
  }
}

/** Whether a transfer may hold `size` more, only to go faster. In a crowd that would gain nothing. */
export function mayRunAhead(
  { buffers, segmentLimiter }: { buffers: BufferPool; segmentLimiter: SegmentLimiter },
  size: number,
): boolean {
  return !segmentLimiter.hasQueue && buffers.hasRoomFor(size);
}
