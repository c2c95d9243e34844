// Tells a server that has gone silent from one that is slow or far away.
//
// Silence is time in which requests wait and the server answers none of them, not even a probe.

import type { Clock } from "../../base/clock.ts";

const TICK_MILLISECONDS = 250;
/** A server that is only busy with what it was asked answers a probe. */
const PROBE_AFTER_MILLISECONDS = 1000;
export const LEAST_TIMEOUT_MILLISECONDS = 4000;
/** A new connection through Tor takes several round trips, and each varies. */
const ROUND_TRIPS = 10;
/** From this size, a request may keep a probe waiting behind it on a slow line. */
const BULK_SIZE = 64 * 1024;
/** Until bulk has been timed, the line may be as slow as 80 kbit/s. */
const FIRST_MILLISECONDS_PER_BYTE = 0.1;

export interface Wait {
  readonly bytes: number;
  readonly since: number;
}

export class SilenceWatch {
  readonly #clock: Clock;
  readonly #probe: () => void;
  readonly #onSilence: (milliseconds: number) => void;
  readonly #waits = new Set<Wait>();
  /** The last two of each. The smaller counts, so that one pause is not taken for distance. */
  #roundTrips: number[] = [];
  #millisecondsPerByte: number[] = [];
  #quietTicks = 0;
  #cancelTick?: () => void;

  constructor(clock: Clock, probe: () => void, onSilence: (milliseconds: number) => void) {
    this.#clock = clock;
    this.#probe = probe;
    this.#onSilence = onSilence;
  }

  /** How long this server may take over a short answer. */
  get timeout(): number {
    return timeoutFor(this.#roundTrips.length > 0 ? Math.min(...this.#roundTrips) : 0);
  }

  get hasBulk(): boolean {
    return this.#timeForBulk() > 0;
  }

  get carriesData(): boolean {
    return this.#waits.values().some(({ bytes }) => bytes > 0);
  }

  heard(): void {
    this.#quietTicks = 0;
  }

  begin(bytes = 0): Wait {
    const wait = { bytes, since: this.#clock.monotonic() };
    if (this.#waits.size === 0) this.#quietTicks = 0;
    this.#waits.add(wait);
    this.#cancelTick ??= this.#clock.after(TICK_MILLISECONDS, () => this.#tick());
    return wait;
  }

  end(wait: Wait, wasAnswered: boolean): void {
    this.#waits.delete(wait);
    if (!wasAnswered) return;
    this.heard();
    if (wait.bytes < BULK_SIZE) return;
    const pace = (this.#clock.monotonic() - wait.since) / wait.bytes;
    this.#millisecondsPerByte = [pace, ...this.#millisecondsPerByte.slice(0, 1)];
  }

  /** Notes what a probe took. True if that was unusually long, and should be measured again. */
  timed(milliseconds: number): boolean {
    const isUnusual = timeoutFor(milliseconds) > 1.5 * this.timeout;
    this.#roundTrips = [milliseconds, ...this.#roundTrips.slice(0, 1)];
    return isUnusual ||
      (this.#roundTrips.length === 1 && this.timeout > LEAST_TIMEOUT_MILLISECONDS);
  }

  stop(): void {
    this.#cancelTick?.();
    this.#cancelTick = undefined;
  }

  // Ticks are counted, and not the time, so that a stall of our own is not held against the server.
  #tick(): void {
    this.#cancelTick = undefined;
    if (this.#waits.size === 0) return;
    this.#cancelTick = this.#clock.after(TICK_MILLISECONDS, () => this.#tick());
    const quiet = TICK_MILLISECONDS * this.#quietTicks++;
    if (quiet < PROBE_AFTER_MILLISECONDS) return;
    if (quiet < this.timeout + this.#timeForBulk()) return this.#probe();
    this.stop();
    this.#onSilence(quiet);
  }

  #timeForBulk(): number {
    const largest = [...this.#waits].reduce((most, { bytes }) => Math.max(most, bytes), 0);
    if (largest < BULK_SIZE) return 0;
    return largest * Math.min(FIRST_MILLISECONDS_PER_BYTE, ...this.#millisecondsPerByte);
  }
}

function timeoutFor(roundTrip: number): number {
  return Math.max(LEAST_TIMEOUT_MILLISECONDS, ROUND_TRIPS * roundTrip);
}
