// What is remembered of a transfer for the status pages. It names files by storage index, never by cap.

import type { Clock } from "../../base/clock.ts";
import { messageOf } from "../../base/errors.ts";
import type { StorageIndex } from "../../core/keys.ts";
import { redact } from "../../core/redact.ts";
import type { Server } from "../grid/server.ts";

export type TransferKind = "upload" | "download" | "publish" | "retrieve" | "mapupdate";

/** Over all of a server's requests, also those that the tables left out. */
export interface ServerTotals {
  requests: number;
  bytes: number;
  time: number;
  failures: number;
  /** Requests that were given up because another server answered first. */
  overtaken: number;
  corruptions: number;
}

/** Times are in milliseconds, and those of events count from the start of the transfer. */
export class TransferRecord {
  readonly kind: TransferKind;
  readonly startedAt: number;
  storageIndex?: StorageIndex;
  size?: number;
  /** Why a map update was made. */
  purpose?: "read" | "write" | "check";
  /** From 0 to 1. */
  progress = 0;
  status = "Starting";
  duration?: number;
  error?: string;
  /** The shares that each server was found to hold, or was given. */
  readonly shares: Map<Server, Set<number>> = new Map();
  readonly problems: Map<Server, string> = new Map();
  readonly totals: Map<Server, ServerTotals> = new Map();
  /** The time spent in each stage, by its name. */
  readonly timings: Map<string, number> = new Map();

  readonly #clock: Clock;
  readonly #origin: number;
  readonly #waiting: (() => void)[] = [];

  constructor(kind: TransferKind, clock: Clock) {
    this.kind = kind;
    this.startedAt = clock.now();
    this.#clock = clock;
    this.#origin = clock.monotonic();
  }

  get isActive(): boolean {
    return this.duration === undefined;
  }

  elapsed(): number {
    return this.#clock.monotonic() - this.#origin;
  }

  async timed<Result>(stage: string, task: () => Result | Promise<Result>): Promise<Result> {
    const start = this.elapsed();
    try {
      return await task();
    } finally {
      this.addTime(stage, this.elapsed() - start);
    }
  }

  addTime(stage: string, time: number): void {
    this.timings.set(stage, (this.timings.get(stage) ?? 0) + time);
  }

  totalsOf(server: Server): ServerTotals {
    const totals = this.totals.get(server) ??
      { requests: 0, bytes: 0, time: 0, failures: 0, overtaken: 0, corruptions: 0 };
    this.totals.set(server, totals);
    return totals;
  }

  /** Counts `request` in the totals of `server`. */
  async tally<Result>(server: Server, request: () => Promise<Result>): Promise<Result> {
    const totals = this.totalsOf(server);
    const start = this.elapsed();
    try {
      return await request();
    } catch (error) {
      if (!isCancellation(error)) totals.failures++;
      throw error;
    } finally {
      totals.requests++;
      totals.time += this.elapsed() - start;
    }
  }

  /** Runs the whole transfer, and finishes with it. */
  async run<Result>(task: () => Promise<Result>): Promise<Result> {
    try {
      const result = await task();
      this.finish();
      return result;
    } catch (error) {
      this.finish(error);
      throw error;
    }
  }

  finish(error?: unknown): void {
    if (!this.isActive) return;
    this.duration = this.elapsed();
    if (error === undefined) this.progress = 1;
    else this.error = describeFailure(error);
    this.status = error === undefined ? "Finished" : isCancellation(error) ? "Cancelled" : "Failed";
    for (const notify of this.#waiting.splice(0)) notify();
  }

  whenFinished(notify: () => void): void {
    if (this.isActive) this.#waiting.push(notify);
    else notify();
  }
}

export function isCancellation(error: unknown): boolean {
  return error instanceof DOMException && error.name === "AbortError";
}

export function describeFailure(error: unknown): string {
  return isCancellation(error) ? "cancelled" : redact(messageOf(error));
}
