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

/** Cuts a pacer's waits short while someone needs what its caller holds. The bytes are still owed. */
export class Hurry {
  readonly #waits = new Set<() => void>();
  #count = 0;

  begin(): Disposable {
    this.#count++;
    for (const end of this.#waits) end();
    return { [Symbol.dispose]: () => void this.#count-- };
  }

  /** A wait for no bytes, which comes between two files, stays as it is. */
  applyTo(pace: (bytes: number) => Promise<void>): (bytes: number) => Promise<void> {
    return async (bytes) => {
      if (bytes === 0) return await pace(0);
      const { promise, resolve } = Promise.withResolvers<void>();
      if (this.#count > 0) resolve();
      this.#waits.add(resolve);
      await Promise.race([pace(bytes), promise]).finally(() => this.#waits.delete(resolve));
    };
  }
}
