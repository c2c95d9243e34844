// A gentle walk over every bucket, again and again. Each job has a crawler of its own.

import { join } from "node:path";
import { BackgroundJob } from "../../../../base/background_job.ts";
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
/** However often it is refreshed, it rests for this many times as long as its last cycle took. */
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

export class Crawler<Totals> extends BackgroundJob {
  readonly #job: CrawlJob<Totals>;
  readonly #options: CrawlerOptions;
  #state: CrawlState<Totals> = {};
  #leastRest = START_MILLISECONDS;
  #isCycling = false;
  #cycleEnd = Promise.withResolvers<void>();
  #sliceStart = 0;
  #savedAt = 0;

  constructor(job: CrawlJob<Totals>, options: CrawlerOptions) {
    super(`the crawler of ${options.stateFile}`, options);
    this.#job = job;
    this.#options = options;
  }

  /** The last whole cycle, and the one under way. */
  get state(): Readonly<CrawlState<Totals>> {
    return this.#state;
  }

  /** Storage indexes are hashes, so they are spread evenly. */
  protected override progress(): number | undefined {
    const position = this.#state.current?.position;
    if (position === undefined) return undefined;
    return [...position.slice(0, 4)].reduceRight((sum, c) => (sum + DIGITS.indexOf(c)) / 32, 0);
  }

  get nextCycleAt(): number | undefined {
    const { last, current } = this.#state;
    return last && !current ? last.finishedAt + this.#options.restMilliseconds : undefined;
  }

  /** Cuts the rest short if that is cheap. Resolves when the totals are as fresh as they may be. */
  refresh(): Promise<void> {
    const { last, current } = this.#state;
    if (last && !current) {
      const rested = this.#options.clock.now() - last.finishedAt;
      if (rested < LEAST_REST_FACTOR * (last.finishedAt - last.startedAt)) return Promise.resolve();
    }
    if (!this.#isCycling) this.wake();
    return this.#cycleEnd.promise;
  }

  override async stop(): Promise<void> {
    await super.stop();
    this.#cycleEnd.resolve();
    if (this.#state.current) await this.#save();
  }

  protected override async prepare(signal: AbortSignal): Promise<void> {
    await this.#load();
    await this.#job.begin?.(signal);
  }

  protected override nextDelay(lastRunFailed: boolean): number {
    const { clock, restMilliseconds } = this.#options;
    const left = lastRunFailed ? Infinity : (this.nextCycleAt ?? 0) - clock.now();
    // A clock that was set back must not put the next cycle off.
    return Math.max(this.#leastRest, Math.min(left, restMilliseconds));
  }

  protected override async run(signal: AbortSignal): Promise<void> {
    [this.#leastRest, this.#isCycling] = [0, true];
    await this.#cycle(signal).finally(() => this.#isCycling = false);
    this.#cycleEnd.resolve();
    this.#cycleEnd = Promise.withResolvers();
    await this.#save();
  }

  async #cycle(signal: AbortSignal): Promise<void> {
    const { clock, store } = this.#options;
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
      return (await this.#pastStalls(signal, list).catch(failed(`shares/${prefix}`))).sort();
    };
    this.#sliceStart = this.#savedAt = clock.monotonic();
    for (const prefix of await namesIn("")) {
      if (!/^[a-z2-7]{2}$/.test(prefix) || prefix < current.position.slice(0, 2)) continue;
      for (const bucket of await namesIn(prefix)) {
        const storageIndex = fromBase32(bucket, KEY_SIZE) as StorageIndex | undefined;
        if (!storageIndex || !bucket.startsWith(prefix) || bucket <= current.position) continue;
        await this.#pastStalls(signal, () => this.#job.visit(storageIndex, current.totals, signal))
          .catch(failed(bucket));
        current.position = bucket;
        await this.#giveWay(signal);
      }
      await this.#giveWay(signal);
    }
    const { position: _, ...cycle } = current;
    const { earlier = [], last } = this.#state;
    this.#state = {
      earlier: earlier.concat(last ?? []).slice(1 - CYCLES_KEPT),
      last: { ...cycle, finishedAt: clock.now() },
    };
  }

  /** A stalled disk fails every call at once, so the rest of the cycle would be passed over. */
  async #pastStalls<Result>(signal: AbortSignal, task: () => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        return await task();
      } catch (error) {
        if (!(error instanceof DiskStall)) throw error;
      }
      await sleep(this.#options.clock, STALL_PAUSE_MILLISECONDS, signal);
      this.#sliceStart = this.#options.clock.monotonic();
    }
  }

  async #giveWay(signal: AbortSignal): Promise<void> {
    const { clock, duty } = this.#options;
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
