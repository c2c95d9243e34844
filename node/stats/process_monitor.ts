// How long the node has run, how much processor it uses, and how late its timers fire.

import type { Clock } from "../../base/clock.ts";
import { counter, gauge, type Metric } from "./metrics.ts";
import type { Figures, Source } from "./statistics.ts";

const TICK_MILLISECONDS = 1000;
const MINUTE_MILLISECONDS = 60_000;
const MAX_DELAYS = 60;
const AVERAGED_MINUTES = [1, 5, 15];
const MAX_READINGS = Math.max(...AVERAGED_MINUTES) + 1;

export interface ProcessGauges {
  cpuSeconds(): number;
  residentBytes(): number;
}

export class ProcessMonitor implements Source, Disposable {
  readonly #clock: Clock;
  readonly #process: ProcessGauges;
  readonly #startedAt: number;
  /** In seconds, one for each tick. */
  readonly #delays: number[] = [];
  /** One for each minute, the latest first. */
  readonly #readings: { time: number; cpuSeconds: number }[] = [];
  #cancelTimer = (): void => {};

  constructor(clock: Clock, process: ProcessGauges) {
    this.#clock = clock;
    this.#process = process;
    this.#startedAt = clock.monotonic();
    this.#tick(this.#startedAt);
  }

  stats(): Figures {
    const [latest] = this.#readings;
    const averages = AVERAGED_MINUTES.flatMap((minutes) => {
      const then = this.#readings.at(minutes);
      if (!then) return [];
      const share = (latest.cpuSeconds - then.cpuSeconds) / ((latest.time - then.time) / 1000);
      return [[`cpu_monitor.${minutes}min_avg`, share]];
    });
    const delays = this.#delays;
    return {
      ...Object.fromEntries(averages),
      "cpu_monitor.total": this.#process.cpuSeconds(),
      "load_monitor.avg_load": delays.reduce((a, b) => a + b, 0) / (delays.length || 1),
      "load_monitor.max_load": Math.max(0, ...delays),
      "node.uptime": this.#uptime,
    };
  }

  metrics(): Metric[] {
    return [
      gauge("uptime_seconds", "Time since the node started.", this.#uptime),
      counter("cpu_seconds_total", "Processor time used.", this.#process.cpuSeconds()),
      gauge("resident_memory_bytes", "Memory in use.", this.#process.residentBytes()),
      gauge(
        "event_loop_delay_seconds",
        "The most that a timer was late in the last minute.",
        Math.max(0, ...this.#delays),
      ),
    ];
  }

  [Symbol.dispose](): void {
    this.#cancelTimer();
  }

  get #uptime(): number {
    return (this.#clock.monotonic() - this.#startedAt) / 1000;
  }

  #tick(time: number): void {
    if (time - (this.#readings.at(0)?.time ?? -Infinity) >= MINUTE_MILLISECONDS) {
      this.#readings.unshift({ time, cpuSeconds: this.#process.cpuSeconds() });
      this.#readings.splice(MAX_READINGS);
    }
    this.#cancelTimer = this.#clock.after(TICK_MILLISECONDS, () => {
      const now = this.#clock.monotonic();
      const delay = Math.max(0, now - time - TICK_MILLISECONDS) / 1000;
      if (this.#delays.push(delay) > MAX_DELAYS) this.#delays.shift();
      this.#tick(now);
    });
  }
}
