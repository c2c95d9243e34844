// Reads one version of a mutable file from the shares that a survey found.

import { Cipher } from "../../../core/aes.ts";
import { concat } from "../../../base/bytes.ts";
import { blockLengthOf, segmentLengthOf } from "../../../core/chk/shape.ts";
import { decodeBlocks } from "../../../core/erasure/code.ts";
import { TahoeError } from "../../../base/errors.ts";
import { dataKeyOf } from "../../../core/hashes.ts";
import type { ReadKey } from "../../../core/keys.ts";
import { checkMutableSize } from "../../../core/mutable/encoder.ts";
import type { Span } from "../../storage/storage.ts";
import type { Context } from "../context.ts";
import { reportCorruption } from "../ledger/damage.ts";
import { gather, type Supply } from "../gather.ts";
import { readAhead } from "../read_ahead.ts";
import { describeFailure, TransferRecord } from "../../transfers/transfer.ts";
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
  const { storageIndex } = survey.cap;
  const { shape } = holding.version;
  if (!readKey) throw new TahoeError("forbidden", "a verify cap cannot read a file");
  if (size === 0) return;
  checkMutableSize(Math.min(shape.size, shape.segmentSize));
  const record = context.history.add(new TransferRecord("retrieve", context.clock));
  Object.assign(record, { storageIndex, size: shape.size, status: "Fetching segments" });
  using supply = new VersionSupply(context, survey, holding, record, signal);

  const fetch = async (segment: number): Promise<Uint8Array> => {
    const results = await supply.gather(shape.needed, async (share, signal) => {
      const { server, shareNumber } = share;
      const result = await record.tally(server, () => share.block(segment, signal));
      record.totalsOf(server).bytes += result.block.length;
      record.shares.set(server, (record.shares.get(server) ?? new Set<number>()).add(shareNumber));
      return result;
    });
    const padded = new Uint8Array(blockLengthOf(shape, segment) * shape.needed);
    const blocks = new Map([...results].map(([share, { block }]) => [share, block]));
    await record.timed("decoding", () => decodeBlocks(blocks, shape.total, padded));
    const start = segment * shape.segmentSize;
    const from = Math.max(0, offset - start);
    const wanted = padded.subarray(
      from,
      Math.min(segmentLengthOf(shape, segment), offset + size - start),
    );
    const [{ salt }] = results.values();
    if (salts) salts[segment] = salt.slice();
    return await record.timed(
      "decrypting",
      () => new Cipher(dataKeyOf(salt, readKey)).apply(wanted, from),
    );
  };

  const [first, last] = [offset, offset + size - 1].map((at) => Math.floor(at / shape.segmentSize));
  let delivered = 0;
  try {
    for await (const chunk of readAhead(context, shape.segmentSize, [first, last], fetch, signal)) {
      record.progress = (delivered += chunk.length) / size;
      if (delivered === size) record.finish();
      yield chunk;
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
      `NotEnoughSharesError: only ${found} shares of the file's version could be read`;
    return new TahoeError("unrecoverable", message, {
      hint: `${this.#context.roster.describe()}; the file may have been changed during the read`,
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
