// Keeps a crowd of transfers from each holding the buffers of a segment while they share the CPU.

import type { Clock } from "../../core/clock.ts";

export const LANE_COUNT = 12;
/** Work that takes longer is waiting for a server, and must not hold up the others. */
export const LANE_MILLISECONDS = 1000;
/** A smaller segment costs less memory than its connections do. */
const MIN_SEGMENT_SIZE = 256 * 1024;

/** A transfer that has nothing on its way enters a lane, in turn, for the next piece of its file. */
export class Lanes {
  readonly #clock: Clock;
  readonly #waiting: (() => void)[] = [];
  #free = LANE_COUNT;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get hasQueue(): boolean {
    return this.#waiting.length > 0;
  }

  /** Resolves to the function that leaves the lane. */
  async enter(segmentSize: number): Promise<() => void> {
    if (segmentSize < MIN_SEGMENT_SIZE) return () => {};
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    let hasLeft = false;
    const leave = (): void => {
      if (hasLeft) return;
      hasLeft = true;
      cancel();
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    };
    const cancel = this.#clock.after(LANE_MILLISECONDS, leave);
    return leave;
  }
}
