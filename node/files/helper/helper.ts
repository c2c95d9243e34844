// The upload helper: it takes a file's ciphertext from a gateway, encodes it and places the shares.

import { BackgroundJob } from "../../../base/background_job.ts";
import { toBase32 } from "../../../core/base32.ts";
import { equalBytes, utf8 } from "../../../base/bytes.ts";
import type { Shape } from "../../../core/chk/shape.ts";
import { isDiskFull, TahoeError } from "../../../base/errors.ts";
import { extensionHash } from "../../../core/hashes.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { TurnsByKey } from "../../../base/turns.ts";
import { APPLICATION_VERSION } from "../../../core/version.ts";
import { Local } from "../../foolscap/remote.ts";
import type { Remote } from "../../foolscap/codec.ts";
import type { Value } from "../../foolscap/schema.ts";
import { shortfallOf } from "../../grid/policy.ts";
import type { Context } from "../context.ts";
import { pushShares } from "../immutable/push.ts";
import { describeFailure, TransferRecord } from "../../transfers/transfer.ts";
import { askEncoding, fetchCiphertext } from "./fetch.ts";
import { MAX_RECENT_UPLOADS, MAX_UPLOADS, OLD_MILLISECONDS, SWEEP_MILLISECONDS } from "./limits.ts";
import { HELPER, HELPER_V1, type READER, type Results, UPLOAD, UPLOAD_V1 } from "./protocol.ts";
import { resultsIfPresent, resultsOf } from "./results.ts";
import { StagedFile } from "./staged_file.ts";
import type { Staging } from "./staging.ts";
import { findShares, type FoundShare } from "./survey.ts";

type Offer = [Results, undefined] | [undefined, Local<typeof UPLOAD>];

interface Upload {
  readonly storageIndex: StorageIndex;
  readonly reader: Remote<typeof READER>;
  readonly record: TransferRecord;
  /** What the grid had beforehand. */
  readonly found: readonly FoundShare[];
}

export class Helper implements AsyncDisposable {
  readonly service: Local<typeof HELPER>;
  readonly #context: Context;
  readonly #staging: Staging;
  readonly #counts = {
    upload_requests: 0,
    upload_already_present: 0,
    upload_need_upload: 0,
    resumes: 0,
    fetched_bytes: 0,
    encoded_bytes: 0,
  };
  readonly #active = new Set<TransferRecord>();
  readonly #recent: TransferRecord[] = [];
  /** The paths of the files that have all their ciphertext. */
  readonly #encoding = new Set<string>();
  readonly #turns = new TurnsByKey();
  readonly #closed = new AbortController();
  readonly #sweeper: Sweeper;

  constructor(context: Context, staging: Staging) {
    this.#context = context;
    this.#staging = staging;
    this.service = new Local(HELPER, {
      get_version: () => versionOf(HELPER_V1),
      upload_chk: ({ si }) => this.#offer(si.slice() as StorageIndex),
    });
    this.#sweeper = new Sweeper(context, staging).start();
  }

  get activeCount(): number {
    return this.#active.size;
  }

  /** Those under way, then the latest that have ended. */
  get uploads(): TransferRecord[] {
    return [...this.#active, ...this.#recent];
  }

  counters(): Record<string, number> {
    return named(this.#counts);
  }

  async stats(): Promise<Record<string, number>> {
    const now = this.#context.clock.now();
    const entries = await this.#staging.list();
    const figures: Record<string, number> = { active_uploads: this.activeCount, ...this.#counts };
    for (const stage of ["incoming", "encoding"]) {
      const own = entries.filter(({ path }) => this.#encoding.has(path) === (stage === "encoding"));
      const old = own.filter(({ changedAt }) => now - changedAt > OLD_MILLISECONDS);
      figures[`${stage}_count`] = own.length;
      figures[`${stage}_size`] = own.reduce((sum, { size }) => sum + size, 0);
      figures[`${stage}_size_old`] = old.reduce((sum, { size }) => sum + size, 0);
    }
    return named(figures);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#closed.abort(new TahoeError("unreachable", "the helper is stopping"));
    await Promise.all([this.#sweeper.stop(), this.#turns.drain()]);
  }

  async #offer(storageIndex: StorageIndex): Promise<Offer> {
    const { signal } = this.#closed;
    this.#counts.upload_requests++;
    const found = await findShares(this.#context, storageIndex, signal);
    const present = await resultsIfPresent(this.#context, storageIndex, found, signal);
    this.#counts[present ? "upload_already_present" : "upload_need_upload"]++;
    if (present) return [present, undefined];
    const upload = new Local(UPLOAD, {
      get_version: () => versionOf(UPLOAD_V1),
      upload: ({ reader }) =>
        this.#admit(storageIndex, reader, found).finally(() => reader.release()),
    });
    return [undefined, upload];
  }

  /** Gateways with the same file take turns, and the later ones usually find it stored. */
  async #admit(
    storageIndex: StorageIndex,
    reader: Upload["reader"],
    found: Upload["found"],
  ): Promise<Results> {
    const { clock, log } = this.#context;
    const { signal } = this.#closed;
    signal.throwIfAborted();
    if (this.#active.size >= MAX_UPLOADS) {
      throw new TahoeError("too-large", `this helper is busy with ${MAX_UPLOADS} uploads`);
    }
    const isSecond = [...this.#active].some((one) => equalBytes(one.storageIndex!, storageIndex));
    const record = new TransferRecord("upload", clock);
    Object.assign(record, { storageIndex, status: "Waiting" });
    this.#active.add(record);
    try {
      return await record.run(() =>
        this.#turns.take(storageIndex.toHex(), async () => {
          if (isSecond) found = await findShares(this.#context, storageIndex, signal);
          return isSecond && await resultsIfPresent(this.#context, storageIndex, found, signal) ||
            await this.#store({ storageIndex, reader, record, found });
        })
      );
    } catch (error) {
      const name = toBase32(storageIndex).slice(0, 8);
      log("warning", `the helper could not store ${name}: ${describeFailure(error)}`);
      throw isDiskFull(error) ? new TahoeError("no-space", "the helper's disk is full") : error;
    } finally {
      this.#active.delete(record);
      this.#recent.unshift(record);
      this.#recent.splice(MAX_RECENT_UPLOADS);
    }
  }

  async #store(upload: Upload): Promise<Results> {
    const { storageIndex, reader, record } = upload;
    const gateway = { reader, clock: this.#context.clock, signal: this.#closed.signal };
    const { shape, happy } = await askEncoding(gateway);
    Object.assign(record, { size: shape.size, status: "Fetching ciphertext" });
    const path = this.#staging.pathOf(storageIndex);
    using _room = await this.#staging.claim(path, shape.size);
    let fetched = 0;
    let results: Results;
    try {
      using file = await StagedFile.open(path, storageIndex, shape);
      await record.timed("fetching", () =>
        fetchCiphertext(gateway, file, {
          resumed: () => this.#counts.resumes++,
          fetched: (bytes) => {
            fetched += bytes;
            this.#counts.fetched_bytes += bytes;
          },
          reached: (progress) => record.progress = progress,
        }));
      this.#encoding.add(path);
      results = await this.#push(upload, file, shape, happy);
    } finally {
      this.#encoding.delete(path);
    }
    await this.#staging.remove(path);
    this.#counts.encoded_bytes += shape.size;
    reader.call("close", {}).catch(() => {});
    const seconds = { total: record.elapsed(), total_fetch: record.timings.get("fetching")! };
    const timings = new Map(Object.entries(seconds).map(([name, time]) => [name, time / 1000]));
    return { ...results, ciphertext_fetched: fetched, timings };
  }

  async #push(upload: Upload, file: StagedFile, shape: Shape, happy: number): Promise<Results> {
    const { storageIndex, record, found } = upload;
    const { extensionHash: hash, sent } = await pushShares(this.#context, {
      storageIndex,
      shape,
      happy,
      ciphertext: file.segments(),
      record,
      signal: this.#closed.signal,
    });
    // A share that was there already is this file's only if it has the same extension block.
    for (const { server, shareNumber, extension } of found) {
      if (!equalBytes(extensionHash(extension), hash)) {
        record.shares.get(server)?.delete(shareNumber);
      }
    }
    if (shortfallOf(record.shares, { ...this.#context.client, ...shape, happy })) {
      throw new TahoeError("unhappy", "servers hold damaged shares in this file's place");
    }
    return {
      ...resultsOf(shape, hash, record.shares),
      preexisting_shares: new Set(found.map(({ shareNumber }) => shareNumber)).size,
      pushed_shares: sent.length,
    };
  }
}

class Sweeper extends BackgroundJob {
  constructor(readonly context: Context, readonly staging: Staging) {
    super("the helper's removal of abandoned uploads", context);
    this.wake();
  }

  protected override nextDelay(): number {
    return SWEEP_MILLISECONDS;
  }

  protected override run(): Promise<void> {
    return this.staging.sweep(this.context.clock.now());
  }
}

function versionOf(protocol: string): Map<string, Value> {
  return new Map<string, Value>()
    .set(protocol, new Map())
    .set("application-version", utf8(APPLICATION_VERSION));
}

function named(figures: Record<string, number>): Record<string, number> {
  return Object.fromEntries(
    Object.entries(figures).map(([name, value]) => [`chk_upload_helper.${name}`, value]),
  );
}
