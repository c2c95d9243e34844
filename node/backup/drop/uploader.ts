// Chooses what is sent next, and when what has failed is tried again.

import { Backoff } from "../../../base/backoff.ts";
import type { Clock } from "../../../base/clock.ts";
import type { Log } from "../../../base/log.ts";
import { quoted } from "../../../base/quoting.ts";
import { redact } from "../../../core/redact.ts";
import { problemOf } from "../problem.ts";
import { type BatchHost, type Result, storeBatch } from "./batch.ts";
import { type Folder, FOLDER_STAMP, type Waiting } from "./folder.ts";
import type { Scanner } from "./scanner.ts";

export const BATCHES_AT_ONCE = 4;
export const MAX_BATCH_FILES = 500;
/** No file of a batch is linked before the last is stored. A larger one goes alone. */
export const MAX_BATCH_BYTES: number = 64 << 20;
const RETRIES = new Backoff(5000, 10 * 60_000);
const LINES_LOGGED_PER_BATCH = 3;

export interface Counts {
  uploaded: number;
  failed: number;
  disappeared: number;
}

export interface UploaderHost extends BatchHost {
  readonly clock: Clock;
  readonly log: Log;
  readonly scanner: Scanner;
  readonly counts: Counts;
}

export class Uploader implements AsyncDisposable {
  readonly #host: UploaderHost;
  readonly #stop = new AbortController();
  readonly #batches = new Set<Promise<void>>();
  /** By path, so that two versions of a file never race to be linked. */
  readonly #underWay = new Set<string>();
  /** While the grid fails, it is not offered one file after another. */
  readonly #rests = new Backoff(RETRIES.first, 60_000);
  #restUntil = -Infinity;

  constructor(host: UploaderHost) {
    this.#host = host;
  }

  get isIdle(): boolean {
    return this.#batches.size === 0;
  }

  /** Starts on what is ready, and goes on by itself until nothing is. */
  dispatch(): void {
    while (this.#batches.size < BATCHES_AT_ONCE && !this.#stop.signal.aborted) {
      const next = this.#nextBatch();
      if (!next) return;
      const batch = this.#store(...next).finally(() => {
        this.#batches.delete(batch);
        this.dispatch();
      });
      this.#batches.add(batch);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stop.abort();
    await Promise.all(this.#batches);
  }

  #nextBatch(): [Folder, Waiting[]] | undefined {
    const [{ busy }, now] = [this.#host.scanner, this.#host.clock.monotonic()];
    for (const folder of now < this.#restUntil ? [] : busy) {
      if (folder.waiting.size === 0 && !folder.problem) busy.delete(folder);
      const batch: Waiting[] = [];
      let bytes = 0;
      for (const item of folder.waiting.values()) {
        if (item.readyAt > now || this.#underWay.has(pathOf(folder, item))) continue;
        if (batch.length > 0 && bytes + item.size > MAX_BATCH_BYTES) continue;
        bytes += item.size;
        if (batch.push(item) === MAX_BATCH_FILES) break;
      }
      if (batch.length === 0) continue;
      // Folders take turns.
      busy.delete(folder);
      busy.add(folder);
      return [folder, batch];
    }
  }

  async #store(folder: Folder, batch: readonly Waiting[]): Promise<void> {
    const [{ clock, log }, { signal }] = [this.#host, this.#stop];
    const paths = batch.map((item) => pathOf(folder, item));
    for (const path of paths) this.#underWay.add(path);
    const results = await storeBatch(this.#host, folder.path, batch, signal);
    for (const path of paths) this.#underWay.delete(path);
    if (signal.aborted) return;

    const news = [...results].flatMap(([item, result]) => this.#settle(folder, item, result) ?? []);
    for (const problem of news.slice(0, LINES_LOGGED_PER_BATCH)) {
      log("warning", `drop-upload ${problem}`);
    }
    if (results.values().some((result) => result.type === "failed" && !result.isOwn)) {
      if (clock.monotonic() >= this.#restUntil) {
        this.#restUntil = clock.monotonic() + this.#rests.next();
      }
    } else if (results.values().some(({ type }) => type === "stored")) this.#rests.reset();
  }

  /** Gives the problem, if it is a new one. */
  #settle(folder: Folder, item: Waiting, result: Result): string | undefined {
    const { clock, scanner, counts } = this.#host;
    if (result.type === "stored" && item.stamp !== FOLDER_STAMP) counts.uploaded++;
    if (result.type === "failed") counts.failed++;
    // It has changed meanwhile, or gone.
    if (folder.waiting.get(item.name) !== item) return;
    if (result.type === "stored") return void folder.waiting.delete(item.name);
    if (result.type === "changed") return void scanner.noteChange(folder, item.name, result.status);
    const before = item.problem;
    item.readyAt = clock.monotonic() + RETRIES.delay(item.failures++);
    item.problem = redact(
      `cannot store ${quoted(pathOf(folder, item))}: ${problemOf(result.error)}`,
    );
    return item.problem === before ? undefined : item.problem;
  }
}

function pathOf({ path }: Folder, { name }: Waiting): string {
  return [...path, name].join("/");
}
