// Keeps a crowd of transfers from each holding the buffers of a segment while they share the CPU.

import type { Clock } from "../../core/clock.ts";

/** The size of the segments in all lanes together. Working on one takes about five times its size. */
export const LANES_SIZE: number = 12 * 2 ** 20;
/** Work that takes longer is waiting for a server, and must not hold up the others. */
export const LANE_MILLISECONDS = 1000;
/** A smaller segment costs less memory than its connections do. */
const MIN_SEGMENT_SIZE = 256 * 1024;

/** A transfer that has nothing on its way enters a lane, in turn, for the next piece of its file. */
export class Lanes {
  readonly #clock: Clock;
  readonly #waiting = new Set<() => void>();
  #taken = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get hasQueue(): boolean {
    return this.#waiting.size > 0;
  }

  /** Resolves to the function that leaves the lane. */
  enter(segmentSize: number, signal?: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      if (segmentSize < MIN_SEGMENT_SIZE) return resolve(() => {});
      signal?.throwIfAborted();
      const onAbort = (): void => {
        this.#waiting.delete(admit);
        reject(signal!.reason);
      };
      const admit = (): void => {
        signal?.removeEventListener("abort", onAbort);
        resolve(this.#occupy(segmentSize));
      };
      signal?.addEventListener("abort", onAbort);
      this.#waiting.add(admit);
      this.#admitNext();
    });
  }

  #admitNext(): void {
    for (const admit of this.#waiting) {
      if (this.#taken >= LANES_SIZE) return;
      this.#waiting.delete(admit);
      admit();
    }
  }

  #occupy(size: number): () => void {
    this.#taken += size;
    const leave = (): void => {
      cancel();
      this.#taken -= size;
      size = 0;
      this.#admitNext();
    };
    const cancel = this.#clock.after(LANE_MILLISECONDS, leave);
    return leave;
  }
}
