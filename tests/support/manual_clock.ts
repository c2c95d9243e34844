import type { Clock } from "../../base/clock.ts";

/** A clock that moves only when the test moves it. */
export class ManualClock implements Clock {
  #now: number;
  #jumped = 0;
  readonly #timers = new Set<{ time: number; action: () => void }>();

  constructor(now = 1_800_000_000_000) {
    this.#now = now;
  }

  get pendingTimers(): number {
    return this.#timers.size;
  }

  /** Sets the time of day forward, while no time passes. */
  jump(milliseconds: number): void {
    this.#jumped += milliseconds;
  }

  now(): number {
    return this.#now + this.#jumped;
  }

  monotonic(): number {
    return this.#now;
  }

  after(milliseconds: number, action: () => void): () => void {
    const timer = { time: this.#now + milliseconds, action };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  /** Fires the timers that fall due, in order and each at its own time. */
  advance(milliseconds: number): void {
    const end = this.#now + milliseconds;
    while (this.#timers.size > 0) {
      const next = [...this.#timers].reduce((a, b) => b.time < a.time ? b : a);
      if (next.time > end) break;
      this.#timers.delete(next);
      this.#now = Math.max(this.#now, next.time);
      next.action();
    }
    this.#now = end;
  }
}
