// The time by which leases are judged. It leaves out what this server has not seen go by: a jump
// of the clock, or time when it was stopped and nobody could renew. Such a gap counts only after
// the server has run for a whole lease, by when every lease from before it has truly ended.

import { replaceFile } from "../../../../base/system/durable.ts";
import type { Clock } from "../../../../base/clock.ts";
import { messageOf, systemCodeOf } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import { Turns } from "../../../../base/turns.ts";

const TICK_MILLISECONDS = 60_000;
/** A crash makes a gap of up to this much. */
const SAVE_MILLISECONDS = 3_600_000;
/** Less than this is the clock being kept right, or a restart. */
const LEAST_GAP_MILLISECONDS = 60_000;
const MAX_GAPS = 256;

/** In milliseconds. `age` is how long the server has run since. */
interface Gap {
  length: number;
  age: number;
}

export interface LeaseTimeOptions {
  readonly stateFile: string;
  readonly leaseMilliseconds: number;
  readonly clock: Clock;
  readonly log: Log;
}

export class LeaseTime implements AsyncDisposable {
  readonly #options: LeaseTimeOptions;
  readonly #saves = new Turns();
  #gaps: Gap[] = [];
  #seen: number;
  #seenMonotonic: number;
  #savedAt = 0;
  #cancelTick = () => {};

  private constructor(options: LeaseTimeOptions) {
    this.#options = options;
    this.#seen = options.clock.now();
    this.#seenMonotonic = options.clock.monotonic();
  }

  /** With no record of an earlier run, the clock is believed. */
  static async start(options: LeaseTimeOptions): Promise<LeaseTime> {
    const time = new LeaseTime(options);
    await time.#load();
    time.#observe();
    await time.#save();
    time.#tick();
    return time;
  }

  /** Never later than the clock. */
  now(): number {
    const lag = this.lag();
    return this.#seen - lag;
  }

  lag(): number {
    this.#observe();
    return this.#gaps.reduce((sum, { length }) => sum + length, 0);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#cancelTick();
    this.#observe();
    await this.#save();
  }

  #observe(): void {
    const { clock, leaseMilliseconds } = this.#options;
    const [now, monotonic] = [clock.now(), clock.monotonic()];
    const ran = monotonic - this.#seenMonotonic;
    this.#gaps = this.#gaps.filter((gap) => (gap.age += ran) <= leaseMilliseconds);
    const length = now - this.#seen - ran;
    if (length >= LEAST_GAP_MILLISECONDS) this.#gaps.push({ length, age: 0 });
    if (this.#gaps.length > MAX_GAPS) {
      const oldest = this.#gaps.shift()!;
      this.#gaps[0].length += oldest.length;
    }
    [this.#seen, this.#seenMonotonic] = [now, monotonic];
  }

  // A clock that is set back and then corrected leaves a gap too, if it is seen in between.
  #tick(): void {
    this.#cancelTick = this.#options.clock.after(TICK_MILLISECONDS, () => {
      const expected = this.#seen;
      this.#observe();
      const isDue = this.#seenMonotonic - this.#savedAt >= SAVE_MILLISECONDS;
      if ((isDue || this.#seen < expected) && this.#saves.isIdle) this.#save();
      this.#tick();
    });
  }

  async #load(): Promise<void> {
    const { stateFile, log } = this.#options;
    try {
      const { seen, gaps } = JSON.parse(await Deno.readTextFile(stateFile));
      const figures = [seen, ...gaps.flatMap((gap: Gap) => [gap.length, gap.age])];
      if (!figures.every((n) => Number.isFinite(n) && n >= 0)) throw new Error("it is damaged");
      [this.#seen, this.#gaps] = [seen, gaps];
    } catch (error) {
      if (systemCodeOf(error) === "ENOENT") return;
      log("warning", `expiry waits a whole lease: cannot use ${stateFile}: ${messageOf(error)}`);
      this.#seen = 0;
    }
  }

  #save(): Promise<void> {
    const { stateFile, log } = this.#options;
    this.#savedAt = this.#seenMonotonic;
    const text = `${JSON.stringify({ seen: this.#seen, gaps: this.#gaps })}\n`;
    return this.#saves.take(() => replaceFile(stateFile, text))
      .catch((error) => log("warning", `cannot write ${stateFile}: ${messageOf(error)}`));
  }
}
