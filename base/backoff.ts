/** Delays, in milliseconds, that double from `first` up to `last`. */
export class Backoff {
  #failures = 0;

  constructor(readonly first: number, readonly last: number = Infinity) {}

  /** For a caller that counts its own attempts, from 0. */
  delay(attempt: number): number {
    return Math.min(this.first * 2 ** attempt, this.last);
  }

  next(): number {
    return this.delay(this.#failures++);
  }

  reset(): void {
    this.#failures = 0;
  }
}

/** Up to a quarter more or less, so that those who failed together do not try again together. */
export function withJitter(milliseconds: number, random: () => number): number {
  return milliseconds * (0.75 + random() / 2);
}
