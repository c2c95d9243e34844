// Keeps a crowd of transfers from each holding the buffers of a segment while they share the CPU.

import type { Clock } from "../../base/clock.ts";
import { Gate } from "../../base/limiter.ts";

/** The size of the segments in all lanes together. Working on one takes about five times its size. */
export const LANES_SIZE: number = 12 * 2 ** 20;
/** Work that takes longer is waiting for a server, and must not hold up the others. */
export const LANE_MILLISECONDS = 1000;
/** A smaller segment costs less memory than its connections do. */
const MIN_SEGMENT_SIZE = 256 * 1024;

/** A transfer that has nothing on its way enters a lane, in turn, for the next piece of its file. */
export class Lanes extends Gate {
  constructor(clock: Clock) {
    super(LANES_SIZE, LANE_MILLISECONDS, clock);
  }

  override enter(segmentSize: number, signal?: AbortSignal): Promise<() => void> {
    if (segmentSize < MIN_SEGMENT_SIZE) return Promise.resolve(() => {});
    return super.enter(segmentSize, signal);
  }
}
