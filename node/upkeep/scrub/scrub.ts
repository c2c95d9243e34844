// A server reads its own immutable shares, and marks the damaged so that a repair replaces them.

import { join } from "node:path";
import type { ScrubConfig } from "../../../config/node_config.ts";
import { fromBase32 } from "../../../core/base32.ts";
import type { Clock } from "../../../base/clock.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import { KEY_SIZE, type StorageIndex } from "../../../core/keys.ts";
import type { Log } from "../../../base/log.ts";
import { counter, gauge } from "../../stats/metrics.ts";
import type { Source } from "../../stats/statistics.ts";
import { dataOf, type Finding } from "../../storage/disk/damage/checker.ts";
import { Crawler, type CrawlJob } from "../../storage/disk/crawl/crawler.ts";
import { putBack } from "../../storage/disk/damage/put_back.ts";
import type { ShareFile } from "../../storage/disk/share_file.ts";
import type { DiskStore } from "../../storage/disk/store.ts";
import { pacer } from "../pacer.ts";
import { selfCheck } from "./self_check.ts";

/** What a share costs beyond its bytes, so that the rate limits seeks too. */
const SEEK_BYTES = 64 * 1024;
const LEAST_REST_MILLISECONDS = 10_000;

/** Numbers of shares, and the bytes of all of them. */
export type ScrubTotals = Record<Outcome | "bytes", number>;
/** The damaged are `quarantined`, as metrics and scrub.json have always called them. */
type Outcome = "good" | "unknown" | "quarantined" | "failed";

export interface ScrubOptions extends ScrubConfig {
  readonly store: DiskStore;
  readonly directory: string;
  readonly clock: Clock;
  readonly log: Log;
}

export interface Scrub extends Source, AsyncDisposable {
  readonly crawler: Crawler<ScrubTotals>;
}

export function startScrub(options: ScrubOptions): Scrub {
  const { store, directory, restSeconds, clock, log } = options;
  const job = new ScrubJob(options);
  const restMilliseconds = Math.max(1000 * restSeconds, LEAST_REST_MILLISECONDS);
  const stateFile = join(directory, "scrub.json");
  // The job keeps its own pace.
  const crawler = new Crawler(job, { store, stateFile, restMilliseconds, duty: 1, clock, log });
  return {
    crawler: crawler.start(),
    metrics() {
      const { bytes, ...outcomes } = job.sinceStart;
      const shares = Object.entries(outcomes).map(([outcome, n]) => [{ outcome }, n] as const);
      const { last } = crawler.state;
      const finished = last && last.finishedAt / 1000;
      return [
        counter("storage_scrub_shares_total", "Shares that the scrub has been through.", shares),
        counter("storage_scrub_bytes_total", "Size of those shares.", bytes),
        gauge("storage_scrub_finished_timestamp_seconds", "End of the last whole scrub.", finished),
      ];
    },
    [Symbol.asyncDispose]: () => crawler[Symbol.asyncDispose](),
  };
}

/** One round, at once and at full speed, that keeps no state. */
export async function scrubOnce(
  options: Pick<ScrubOptions, "store" | "clock" | "log">,
  signal: AbortSignal = new AbortController().signal,
): Promise<ScrubTotals> {
  const job = new ScrubJob({ ...options, bytesPerSecond: Infinity });
  const totals = job.emptyTotals();
  const { disk, directory } = options.store.tree;
  await job.begin(signal);
  for (const prefix of await disk.list(directory)) {
    for (const bucket of await disk.list(join(directory, prefix))) {
      const storageIndex = fromBase32(bucket, KEY_SIZE) as StorageIndex | undefined;
      if (storageIndex) await job.visit(storageIndex, totals, signal);
    }
  }
  return totals;
}

type JobOptions = Omit<ScrubOptions, "directory" | "restSeconds">;

class ScrubJob implements CrawlJob<ScrubTotals> {
  readonly sinceStart = this.emptyTotals();
  readonly #options: JobOptions;
  #pace?: (bytes: number) => Promise<void>;

  constructor(options: JobOptions) {
    this.#options = options;
  }

  emptyTotals(): ScrubTotals {
    return { good: 0, unknown: 0, quarantined: 0, failed: 0, bytes: 0 };
  }

  begin(signal: AbortSignal): Promise<void> {
    return putBack(this.#options, (share, number) => this.#check(share, number, signal), signal);
  }

  async visit(storageIndex: StorageIndex, totals: ScrubTotals, signal: AbortSignal): Promise<void> {
    const { store, log } = this.#options;
    const { bucket, shares } = await store.inspect(storageIndex, async (tree, bucket) => {
      return { bucket, ...await tree.survey(bucket) };
    }, signal);
    const results: [Outcome, number][] = [];
    for (const [shareNumber, { kind, length }] of shares) {
      await this.#wait(SEEK_BYTES, signal);
      if (kind !== "immutable") continue;
      const outcome = await this.#scrub(storageIndex, shareNumber, signal).catch((error) => {
        signal.throwIfAborted();
        log("error", `the scrub leaves share ${shareNumber} of ${bucket}: ${messageOf(error)}`);
        return "failed" as const;
      });
      if (outcome) results.push([outcome, length]);
    }
    for (const sum of [totals, this.sinceStart]) {
      for (const [outcome, length] of results) {
        sum[outcome]++;
        sum.bytes += length;
      }
    }
  }

  /** Undefined if the share went away meanwhile. Clients are not kept waiting while it is read. */
  async #scrub(
    storageIndex: StorageIndex,
    shareNumber: number,
    signal: AbortSignal,
  ): Promise<Outcome | undefined> {
    const { store, clock, log } = this.#options;
    using share = await store.inspect(
      storageIndex,
      (tree, bucket) => tree.open(bucket, shareNumber),
      signal,
    );
    if (share?.header.kind !== "immutable") return undefined;
    const first = await this.#check(share, shareNumber, signal);
    if (first.verdict !== "bad") {
      await store.inspect(storageIndex, async (_, bucket) => {
        if (first.verdict === "good") await store.marks.remove(bucket, shareNumber);
      }, signal);
      return first.verdict;
    }
    const second = await this.#check(share, shareNumber, signal, first.at);
    if (second.verdict !== "bad" || second.reason !== first.reason) {
      throw new TahoeError("io", `it read differently twice; the first time, ${first.reason}`);
    }
    return await store.inspect(storageIndex, async (_, bucket) => {
      await store.marks.add(bucket, shareNumber, first.at, clock.now());
      // What has its name now may be a good share, uploaded since.
      if (!(await store.marks.confirm(bucket)).includes(shareNumber)) return undefined;
      const name = `share ${shareNumber} of ${bucket}`;
      log("error", `${name} is corrupt (${first.reason}); it is served until a repair replaces it`);
      return "quarantined" as const;
    }, signal);
  }

  #check(
    share: ShareFile,
    shareNumber: number,
    signal: AbortSignal,
    near?: number,
  ): Promise<Finding> {
    return selfCheck(dataOf(share, (size) => this.#wait(size, signal)), shareNumber, near);
  }

  #wait(bytes: number, signal: AbortSignal): Promise<void> {
    const { clock, bytesPerSecond } = this.#options;
    signal.throwIfAborted();
    return (this.#pace ??= pacer(clock, bytesPerSecond, signal))(bytes);
  }
}
