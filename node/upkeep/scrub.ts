// A server reads its own immutable shares, and quarantines the bad so that repair replaces them.

import { join } from "node:path";
import type { ScrubConfig } from "../../config/node_config.ts";
import type { Clock } from "../../core/clock.ts";
import { isKind, messageOf, TahoeError } from "../../core/errors.ts";
import type { StorageIndex } from "../../core/keys.ts";
import type { Log } from "../../core/log.ts";
import { type Fetch, ShareBytes } from "../files/share_bytes.ts";
import { counter, gauge } from "../stats/metrics.ts";
import type { Source } from "../stats/statistics.ts";
import { Crawler, type CrawlJob } from "../storage/disk/crawler.ts";
import { quarantine } from "../storage/disk/quarantine.ts";
import { readData, type ShareFile } from "../storage/disk/share_file.ts";
import type { DiskStore } from "../storage/disk/store.ts";
import { pacer } from "./pacer.ts";
import { type Finding, selfCheck } from "./self_check.ts";

/** What a share costs beyond its bytes, so that the rate limits seeks too. */
const SEEK_BYTES = 64 * 1024;
const LEAST_REST_MILLISECONDS = 10_000;

/** Numbers of shares, and the bytes of all of them. */
export type ScrubTotals = Record<Outcome | "bytes", number>;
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
    crawler,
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

class ScrubJob implements CrawlJob<ScrubTotals> {
  readonly sinceStart = this.emptyTotals();
  readonly #options: ScrubOptions;
  #pace?: (bytes: number) => Promise<void>;

  constructor(options: ScrubOptions) {
    this.#options = options;
  }

  emptyTotals(): ScrubTotals {
    return { good: 0, unknown: 0, quarantined: 0, failed: 0, bytes: 0 };
  }

  async visit(storageIndex: StorageIndex, totals: ScrubTotals, signal: AbortSignal): Promise<void> {
    const { store, clock, bytesPerSecond, log } = this.#options;
    const pace = this.#pace ??= pacer(clock, bytesPerSecond, signal);
    const { bucket, shares } = await store.inspect(storageIndex, async (tree, bucket) => {
      return { bucket, ...await tree.survey(bucket) };
    }, signal);
    const results: [Outcome, number][] = [];
    for (const [shareNumber, { kind, length }] of shares) {
      await pace(SEEK_BYTES);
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
    using held = new DisposableStack();
    const { share, watch } = await store.inspect(storageIndex, async (tree, bucket) => ({
      share: held.use(await tree.open(bucket, shareNumber)),
      watch: held.use(tree.watchRemoval(bucket, shareNumber)),
    }), signal);
    if (share?.header.kind !== "immutable") return undefined;
    const first = await this.#check(share, shareNumber, signal);
    if (first.verdict !== "bad") return first.verdict;
    const second = await this.#check(share, shareNumber, signal);
    if (second.verdict !== "bad" || second.reason !== first.reason) {
      throw new TahoeError("io", `it read differently twice; the first time, ${first.reason}`);
    }
    return await store.inspect(storageIndex, async (tree, bucket) => {
      // What has its name now may be a good share, uploaded since.
      if (watch.wasRemoved) return undefined;
      const name = `share ${shareNumber} of ${bucket}`;
      const path = await quarantine(tree, bucket, shareNumber, clock.now()).catch((error) => {
        throw new TahoeError("io", `${first.reason}, and it cannot be moved: ${messageOf(error)}`);
      });
      log("error", `${name} is corrupt (${first.reason}), and was moved to ${path}`);
      return "quarantined" as const;
    }, signal);
  }

  #check({ file, header }: ShareFile, shareNumber: number, signal: AbortSignal): Promise<Finding> {
    const fetch: Fetch = async (offset, into) => {
      signal.throwIfAborted();
      await this.#pace!(into.length);
      return await readData(file, header, offset, into).catch((error) => {
        // A read that ends early proves nothing about what is stored.
        throw isKind(error, "corrupt") ? new TahoeError("io", error.message) : error;
      });
    };
    return selfCheck(new ShareBytes(fetch, signal), header.length, shareNumber, signal);
  }
}
