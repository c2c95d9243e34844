/** A deadline that is cheap to move, so that it can be moved for every read and write. */
export class Watchdog implements Disposable {
  readonly #onExpiry: () => void;
  #deadline = Infinity;
  #wakeTime = Infinity;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(onExpiry: () => void) {
    this.#onExpiry = onExpiry;
  }

  /** Replaces the deadline with one `milliseconds` from now. */
  allow(milliseconds: number): void {
    this.#deadline = performance.now() + milliseconds;
    if (this.#deadline < this.#wakeTime) this.#sleep();
  }

  pause(): void {
    this.#deadline = Infinity;
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
    this.#wakeTime = -Infinity;
  }

  #sleep(): void {
    clearTimeout(this.#timer);
    this.#wakeTime = this.#deadline;
    this.#timer = setTimeout(() => {
      this.#wakeTime = Infinity;
      if (performance.now() >= this.#deadline) this.#onExpiry();
      else if (this.#deadline < Infinity) this.#sleep();
    }, Math.ceil(this.#deadline - performance.now()));
  }
}
