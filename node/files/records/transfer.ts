// What is remembered of a transfer for the status pages. It names files by storage index, never by cap.

import type { Clock } from "../../../core/clock.ts";
import { messageOf } from "../../../core/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { redact } from "../../../core/redact.ts";
import type { Server } from "../../grid/server.ts";

export type TransferKind = "upload" | "download" | "publish" | "retrieve" | "mapupdate";

/** Times are in milliseconds, and those of events count from the start of the transfer. */
export class TransferRecord {
  readonly kind: TransferKind;
  readonly startedAt: number;
  storageIndex?: StorageIndex;
  size?: number;
  /** From 0 to 1. */
  progress = 0;
  status = "Starting";
  duration?: number;
  error?: string;
  /** The shares that each server was found to hold, or was given. */
  readonly shares: Map<Server, Set<number>> = new Map();
  readonly problems: Map<Server, string> = new Map();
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
      this.timings.set(stage, (this.timings.get(stage) ?? 0) + this.elapsed() - start);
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
