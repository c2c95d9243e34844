// Reads one version of a mutable file from the shares that a survey found.

import { Cipher } from "../../../core/aes.ts";
import { concat, discard } from "../../../base/bytes.ts";
import { segmentLengthOf } from "../../../core/chk/shape.ts";
import { decodeBlocks } from "../../../core/erasure/code.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { dataKeyOf } from "../../../core/hashes.ts";
import type { ReadKey } from "../../../core/keys.ts";
import { checkMutableSize } from "../../../core/mutable/encoder.ts";
import type { Span } from "../../storage/storage.ts";
import type { Context } from "../context.ts";
import { reportCorruption } from "../ledger/damage.ts";
import { gather, type Supply } from "../gather.ts";
import { readAhead } from "../read_ahead.ts";
import { describeFailure, TransferRecord } from "../../transfers/transfer.ts";
import { batchLengthOf, type Run, runOver } from "./runs.ts";
import { MutableShare } from "./share.ts";
import type { Holding, Survey } from "./survey.ts";

/** A whole version, with all that is needed to write it again. */
export interface Reading {
  readonly survey: Survey;
  readonly holding: Holding;
  readonly content: Uint8Array;
  /** By segment. */
  readonly salts: readonly Uint8Array[];
}

export async function readVersion(
  context: Context,
  survey: Survey,
  holding: Holding,
  signal?: AbortSignal,
  readKey: ReadKey | undefined = survey.cap.readKey,
): Promise<Reading> {
  const { size } = holding.version.shape;
  checkMutableSize(size);
  const salts: Uint8Array[] = [];
  const chunks = await Array.fromAsync(
    retrieve(context, survey, holding, { offset: 0, size }, signal, { salts, readKey }),
  );
  return { survey, holding, salts, content: chunks.length === 1 ? chunks[0] : concat(chunks) };
}

/**
 * Yields the plaintext of `span`, which must lie within the version. Each chunk is the reader's own.
 * `salts` is filled in by segment.
 */
export async function* retrieve(
  context: Context,
  survey: Survey,
  holding: Holding,
  { offset, size }: Span,
  signal?: AbortSignal,
  { salts, readKey = survey.cap.readKey }: { salts?: Uint8Array[]; readKey?: ReadKey } = {},
): AsyncGenerator<Uint8Array> {
  const { shape, shape: { segmentSize } } = holding.version;
  if (!readKey) throw new TahoeError("forbidden", "a verify cap cannot read a file");
  const run = runOver(shape, offset, size);
  const fetching = { survey, holding, signal };
  yield* fetchSegments(context, fetching, run, async ({ salt, ciphertext }, segment, record) => {
    const start = segment * segmentSize;
    const from = Math.max(0, offset - start);
    const wanted = ciphertext.subarray(
      from,
      Math.min(segmentLengthOf(shape, segment), offset + size - start),
    );
    if (salts) salts[segment] = salt;
    const cipher = new Cipher(dataKeyOf(salt, readKey));
    const plaintext = await record.timed("decrypting", () => cipher.apply(wanted, from));
    discard(ciphertext);
    return plaintext;
  });
}

export interface Fetching {
  readonly survey: Survey;
  readonly holding: Holding;
  readonly signal?: AbortSignal;
  /** The hash of a block, where the trees in the shares may have been replaced. */
  readonly hashOf?: (shareNumber: number, segment: number) => Promise<Uint8Array>;
}

/** Yields what `finish` makes of each segment's salt and ciphertext, which has its padding. */
export async function* fetchSegments<Result>(
  context: Context,
  { survey, holding, signal, hashOf }: Fetching,
  { first, end }: Run,
  finish: (
    fetched: { salt: Uint8Array; ciphertext: Uint8Array },
    segment: number,
    record: TransferRecord,
  ) => Result | Promise<Result>,
): AsyncGenerator<Result> {
  const { storageIndex } = survey.cap;
  const { shape } = holding.version;
  if (first >= end) return;
  checkMutableSize(Math.min(shape.size, shape.segmentSize));
  const record = context.history.add(new TransferRecord("retrieve", context.clock));
  Object.assign(record, { storageIndex, size: shape.size, status: "Fetching segments" });
  using supply = new VersionSupply(context, survey, holding, record, signal);

  const fetch = async (run: Run): Promise<Result[]> => {
    const results = await supply.gather(shape.needed, async (share, signal) => {
      const { server, shareNumber } = share;
      const blocks = await record.tally(server, () => {
        return share.blocks(run, signal, hashOf?.bind(undefined, shareNumber));
      });
      for (const { block } of blocks) record.totalsOf(server).bytes += block.length;
      record.shares.set(server, (record.shares.get(server) ?? new Set<number>()).add(shareNumber));
      return blocks;
    });
    const [anyShare] = results.values();
    const decoded = await record.timed("decoding", () =>
      anyShare.map(({ salt, block }, i) => {
        const ciphertext = new Uint8Array(block.length * shape.needed);
        const blocks = new Map([...results].map(([share, blocks]) => [share, blocks[i].block]));
        decodeBlocks(blocks, shape.total, ciphertext);
        return { salt: salt.slice(), ciphertext };
      }));
    for (const [{ block }] of results.values()) discard(block);
    return await Promise.all(decoded.map((one, i) => finish(one, run.first + i, record)));
  };
  const length = batchLengthOf(shape);
  const fetchBatch = async (batch: number): Promise<Result[]> => {
    const start = first + batch * length;
    const count = Math.min(length, end - start);
    try {
      return await fetch({ first: start, end: start + count });
    } catch (error) {
      if (count === 1 || !isKind(error, "unrecoverable")) throw error;
    }
    // Shares that are damaged in different segments still give every segment.
    const results = [];
    for (let at = start; at < start + count; at++) {
      results.push(...await fetch({ first: at, end: at + 1 }));
    }
    return results;
  };

  let delivered = 0;
  const batches = [0, Math.ceil((end - first) / length) - 1] as const;
  const batchSize = Math.min(length, end - first) * shape.segmentSize;
  try {
    for await (const batch of readAhead(context, batchSize, batches, fetchBatch, signal)) {
      for (const result of batch) {
        record.progress = ++delivered / (end - first);
        if (delivered === end - first) record.finish();
        yield result;
      }
    }
  } catch (error) {
    record.finish(error);
    throw error;
  } finally {
    record.finish(new DOMException("the reader left", "AbortError"));
  }
}

/** Any signed share of any version has the file's private key. */
export async function fetchKey<Key>(
  context: Context,
  survey: Survey,
  take: (share: MutableShare) => Promise<Key>,
  signal?: AbortSignal,
): Promise<Key> {
  const shares = survey.shares.filter((share) => share.head);
  using supply = new VersionSupply(context, survey, { shares }, undefined, signal);
  const [key] = (await supply.gather(1, take)).values();
  return key;
}

class VersionSupply implements Supply<MutableShare>, Disposable {
  candidates: MutableShare[];
  usualTime?: number;
  readonly #context: Context;
  readonly #survey: Survey;
  readonly #record?: TransferRecord;
  readonly #ended = new AbortController();
  readonly #signal: AbortSignal;

  constructor(
    context: Context,
    survey: Survey,
    { shares }: Pick<Holding, "shares">,
    record?: TransferRecord,
    signal?: AbortSignal,
  ) {
    this.#context = context;
    this.#survey = survey;
    this.#record = record;
    this.#signal = signal ? AbortSignal.any([signal, this.#ended.signal]) : this.#ended.signal;
    this.candidates = shares.map((seen) =>
      new MutableShare(seen, survey.cap.storageIndex, this.#signal)
    );
  }

  gather<Result>(
    needed: number,
    attempt: (share: MutableShare, signal: AbortSignal) => Promise<Result>,
  ): Promise<Map<number, Result>> {
    return gather({
      supply: this,
      needed,
      clock: this.#context.clock,
      signal: this.#signal,
      attempt,
    });
  }

  more(): Promise<boolean> {
    return Promise.resolve(false);
  }

  overtaken({ server }: MutableShare): void {
    if (this.#record) this.#record.totalsOf(server).overtaken++;
  }

  failed(share: MutableShare, error: TahoeError): void {
    const { seen, server, shareNumber } = share;
    this.#record?.problems.set(server, `share ${shareNumber}: ${describeFailure(error)}`);
    if (error.kind !== "corrupt") {
      this.candidates = this.candidates.filter((other) => other !== share);
    } else if (!seen.damage) {
      // A bad private key spoils nothing that a reader needs.
      if (this.#record) seen.damage = error.message;
      this.#reportUnlessReplaced(share, error.message).catch(() => {});
    }
  }

  shortage(found: number): TahoeError {
    const message =
      `NotEnoughSharesError: only ${found} shares of the file's version could be read; it may have been changed meanwhile`;
    return new TahoeError("unrecoverable", message, {
      hint: this.#context.roster.describe(),
    });
  }

  [Symbol.dispose](): void {
    this.#ended.abort();
  }

  /** A share that a writer replaced under us fails its checks too, and is no fault of its server. */
  async #reportUnlessReplaced(
    { seen, server, shareNumber }: MutableShare,
    reason: string,
  ): Promise<void> {
    if (!await this.#survey.isUnchanged(seen)) return;
    const { storageIndex } = this.#survey.cap;
    reportCorruption(this.#context, server, { kind: "mutable", storageIndex, shareNumber }, reason);
  }
}
