// Work that a node does by itself, again and again. A job says when and what; this runs it.

import { type Clock, sleep } from "./clock.ts";
import { messageOf } from "./errors.ts";
import type { Log } from "./log.ts";

export interface JobStatus {
  readonly isRunning: boolean;
  /** When the next run starts, by the clock's `now`. Absent unless the job is waiting for a time. */
  readonly dueAt?: number;
  /** From 0 to 1, where a run is under way or was interrupted, and the job can tell. */
  readonly progress?: number;
}

export abstract class BackgroundJob implements AsyncDisposable {
  readonly #name: string;
  readonly #host: { readonly clock: Clock; readonly log: Log };
  readonly #stop = new AbortController();
  #wake = new AbortController();
  #status: JobStatus = { isRunning: false };
  #ended?: Promise<void>;

  /** `name` starts its lines in the log. */
  constructor(name: string, host: { readonly clock: Clock; readonly log: Log }) {
    this.#name = name;
    this.#host = host;
  }

  /** Runs once, first. If it fails, so does the job. */
  protected prepare?(signal: AbortSignal): Promise<void>;
  /** Milliseconds until the next run, or `Infinity` for none until `wake`. Asked once before each. */
  protected abstract nextDelay(lastRunFailed: boolean): number;
  /** If it fails, that is logged and the schedule goes on. */
  protected abstract run(signal: AbortSignal): Promise<void>;
  protected progress?(): number | undefined;

  get status(): JobStatus {
    return { ...this.#status, progress: this.progress?.() };
  }

  start(): this {
    this.#ended ??= this.#loop().catch((error) => {
      if (this.#stop.signal.aborted) return;
      this.#host.log("warning", `${this.#name} has stopped: ${messageOf(error)}`);
    });
    return this;
  }

  /** Ends the wait for the next run. During a run, it has another follow at once. */
  protected wake(): void {
    this.#wake.abort();
  }

  /** Aborts the run under way, and resolves once it has ended. */
  async stop(): Promise<void> {
    this.#stop.abort();
    this.wake();
    await this.#ended;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  async #loop(): Promise<void> {
    const [{ clock, log }, { signal }] = [this.#host, this.#stop];
    if (this.prepare) await this.prepare(signal);
    for (let hasFailed = false; !signal.aborted;) {
      const delay = Math.max(0, this.nextDelay(hasFailed));
      if (delay < Infinity) this.#status = { isRunning: false, dueAt: clock.now() + delay };
      await sleep(clock, delay, this.#wake.signal).catch(() => {});
      this.#status = { isRunning: !signal.aborted };
      if (signal.aborted) return;
      this.#wake = new AbortController();
      hasFailed = await this.run(signal).then(() => false, (error) => {
        if (!signal.aborted) log("error", `${this.#name} stopped short: ${messageOf(error)}`);
        return true;
      });
      this.#status = { isRunning: false };
    }
  }
}
