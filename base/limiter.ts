// Lets work in, in turn, while it has room. A turn ends by itself, so stalled work holds up nobody long.

import type { Clock } from "./clock.ts";
import { onAbort } from "./cancel.ts";

export class Gate {
  readonly #capacity: number;
  readonly #turnMilliseconds: number;
  readonly #clock: Clock;
  readonly #waiting = new Set<() => void>();
  #taken = 0;

  constructor(capacity: number, turnMilliseconds: number, clock: Clock) {
    this.#capacity = capacity;
    this.#turnMilliseconds = turnMilliseconds;
    this.#clock = clock;
  }

  get hasQueue(): boolean {
    return this.#waiting.size > 0;
  }

  /** Resolves to the function that ends the turn. */
  async enter(size: number, signal?: AbortSignal): Promise<() => void> {
    const { promise, resolve, reject } = Promise.withResolvers<() => void>();
    const admit = (): void => resolve(this.#occupy(size));
    this.#waiting.add(admit);
    using _ = onAbort(signal, () => this.#waiting.delete(admit) && reject(signal?.reason));
    this.#admitNext();
    return await promise;
  }

  #admitNext(): void {
    for (const admit of this.#waiting) {
      if (this.#taken >= this.#capacity) return;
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
    const cancel = this.#clock.after(this.#turnMilliseconds, leave);
    return leave;
  }
}
