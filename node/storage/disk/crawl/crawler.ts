// A gentle walk over every bucket, again and again. Each job has a crawler of its own.

import { join } from "node:path";
import { replaceFile } from "../../../../base/system/durable.ts";
import { fromBase32 } from "../../../../core/base32.ts";
import { type Clock, sleep } from "../../../../base/clock.ts";
import { messageOf, systemCodeOf } from "../../../../base/errors.ts";
import { KEY_SIZE, type StorageIndex } from "../../../../core/keys.ts";
import type { Log } from "../../../../base/log.ts";
import { type CrawlState, parseCrawlState } from "./crawl_state.ts";
import { DiskStall } from "../disk_calls.ts";
import type { DiskStore } from "../store.ts";

/** Leaves the node's start alone. */
const START_MILLISECONDS = 2000;
const STALL_PAUSE_MILLISECONDS = 1000;
const SLICE_MILLISECONDS = 20;
/** The most work that a crash can lose. */
const SAVE_MILLISECONDS = 60_000;
/** However often it is hurried, it rests for this many times as long as its last cycle took. */
const LEAST_REST_FACTOR = 10;
const CYCLES_KEPT = 10;
/** In the order of the walk. */
const DIGITS = "234567abcdefghijklmnopqrstuvwxyz";

export interface CrawlJob<Totals> {
  /** Plain data: it is saved as JSON. */
  emptyTotals(): Totals;
  /** Runs once, when the crawler starts. */
  begin?(signal: AbortSignal): Promise<void>;
  /**
   * Use `store.inspect` to get at the shares. Change `totals` only after the last `await`: a bucket
   * that is interrupted is visited again. If it fails, that is logged and the walk goes on.
   */
  visit(storageIndex: StorageIndex, totals: Totals, signal: AbortSignal): Promise<void>;
}

export interface CrawlerOptions {
  readonly store: DiskStore;
  readonly stateFile: string;
  /** From the end of one cycle to the start of the next. */
  readonly restMilliseconds: number;
  /** The share of the time, above 0 and up to 1, that it may work during a cycle. */
  readonly duty: number;
  readonly clock: Clock;
  readonly log: Log;
}

export class Crawler<Totals> implements AsyncDisposable {
  readonly #job: CrawlJob<Totals>;
  readonly #options: CrawlerOptions;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;
  #state: CrawlState<Totals> = {};
  #rest = new AbortController();
  #cycleEnd = Promise.withResolvers<void>();
  #sliceStart = 0;
  #savedAt = 0;

  constructor(job: CrawlJob<Totals>, options: CrawlerOptions) {
    this.#job = job;
    this.#options = options;
    this.#running = this.#run().catch((error) => {
      if (!this.#stop.signal.aborted) this.#warn("has stopped", error);
    });
  }

  /** The last whole cycle, and the one under way. */
  get state(): Readonly<CrawlState<Totals>> {
    return this.#state;
  }

  /** From 0 to 1. Storage indexes are hashes, so they are spread evenly. */
  get progress(): number | undefined {
    const position = this.#state.current?.position;
    if (position === undefined) return undefined;
    return [...position.slice(0, 4)].reduceRight((sum, c) => (sum + DIGITS.indexOf(c)) / 32, 0);
  }

  get nextCycleAt(): number | undefined {
    const { last, current } = this.#state;
    return last && !current ? last.finishedAt + this.#options.restMilliseconds : undefined;
  }

  /** Cuts the rest short if that is cheap. Resolves when the totals are as fresh as they may be. */
  hurry(): Promise<void> {
    const { last, current } = this.#state;
    if (last && !current) {
      const rested = this.#options.clock.now() - last.finishedAt;
      if (rested < LEAST_REST_FACTOR * (last.finishedAt - last.startedAt)) return Promise.resolve();
    }
    this.#rest.abort();
    return this.#cycleEnd.promise;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#stop.abort();
    this.#rest.abort();
    await this.#running;
    this.#cycleEnd.resolve();
    if (this.#state.current) await this.#save();
  }

  async #run(): Promise<void> {
    const { clock, restMilliseconds } = this.#options;
    await this.#load();
    await this.#job.begin?.(this.#stop.signal);
    for (let least = START_MILLISECONDS;; least = 0) {
      // A clock that was set back must not put the next cycle off.
      const left = Math.min((this.nextCycleAt ?? 0) - clock.now(), restMilliseconds);
      await sleep(clock, Math.max(least, left), this.#rest.signal).catch(() => {});
      this.#stop.signal.throwIfAborted();
      await this.#cycle();
      this.#rest = new AbortController();
      this.#cycleEnd.resolve();
      this.#cycleEnd = Promise.withResolvers();
      await this.#save();
      this.#stop.signal.throwIfAborted();
    }
  }

  async #cycle(): Promise<void> {
    const [{ clock, store }, { signal }] = [this.#options, this.#stop];
    const current = this.#state.current ??= {
      number: (this.#state.last?.number ?? -1) + 1,
      startedAt: clock.now(),
      position: "",
      failures: 0,
      totals: this.#job.emptyTotals(),
    };
    const failed = (name: string) => (error: unknown): never[] => {
      signal.throwIfAborted();
      if (current.failures++ === 0) this.#warn(`passes over ${name}`, error);
      return [];
    };
    const namesIn = async (prefix: string): Promise<string[]> => {
      const { disk, directory } = store.tree;
      const list = () => disk.list(join(directory, prefix));
      return (await this.#pastStalls(list).catch(failed(`shares/${prefix}`))).sort();
    };
    this.#sliceStart = this.#savedAt = clock.monotonic();
    for (const prefix of await namesIn("")) {
      if (!/^[a-z2-7]{2}$/.test(prefix) || prefix < current.position.slice(0, 2)) continue;
      for (const bucket of await namesIn(prefix)) {
        const storageIndex = fromBase32(bucket, KEY_SIZE) as StorageIndex | undefined;
        if (!storageIndex || !bucket.startsWith(prefix) || bucket <= current.position) continue;
        await this.#pastStalls(() => this.#job.visit(storageIndex, current.totals, signal))
          .catch(failed(bucket));
        current.position = bucket;
        await this.#giveWay();
      }
      await this.#giveWay();
    }
    const { position: _, ...cycle } = current;
    const { earlier = [], last } = this.#state;
    this.#state = {
      earlier: earlier.concat(last ?? []).slice(1 - CYCLES_KEPT),
      last: { ...cycle, finishedAt: clock.now() },
    };
  }

  /** A stalled disk fails every call at once, so the rest of the cycle would be passed over. */
  async #pastStalls<Result>(task: () => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        return await task();
      } catch (error) {
        if (!(error instanceof DiskStall)) throw error;
      }
      await sleep(this.#options.clock, STALL_PAUSE_MILLISECONDS, this.#stop.signal);
      this.#sliceStart = this.#options.clock.monotonic();
    }
  }

  async #giveWay(): Promise<void> {
    const [{ clock, duty }, { signal }] = [this.#options, this.#stop];
    signal.throwIfAborted();
    const worked = clock.monotonic() - this.#sliceStart;
    if (worked < SLICE_MILLISECONDS) return;
    if (clock.monotonic() - this.#savedAt >= SAVE_MILLISECONDS) await this.#save();
    await sleep(clock, worked * (1 / duty - 1), signal);
    this.#sliceStart = clock.monotonic();
  }

  async #load(): Promise<void> {
    try {
      const text = await Deno.readTextFile(this.#options.stateFile);
      this.#state = parseCrawlState(text, this.#job.emptyTotals());
    } catch (error) {
      if (systemCodeOf(error) !== "ENOENT") this.#warn("starts afresh", error);
    }
  }

  async #save(): Promise<void> {
    this.#savedAt = this.#options.clock.monotonic();
    await replaceFile(this.#options.stateFile, `${JSON.stringify(this.#state)}\n`)
      .catch((error) => this.#warn("cannot save its place", error));
  }

  #warn(what: string, error: unknown): void {
    const { log, stateFile } = this.#options;
    log("warning", `the crawler of ${stateFile} ${what}: ${messageOf(error)}`);
  }
}
