// Reads an immutable file. No byte leaves here before its blocks and its segment have been checked.

import { Cipher, HEADROOM } from "../../../core/aes.ts";
import { equalBytes } from "../../../base/bytes.ts";
import type { ChkCap } from "../../../core/caps.ts";
import type { Extension } from "../../../core/chk/extension.ts";
import { blockLengthOf, segmentLengthOf, type Shape, shapeOf } from "../../../core/chk/shape.ts";
import { decodeBlocks } from "../../../core/erasure/code.ts";
import { TahoeError } from "../../../base/errors.ts";
import { segmentHash } from "../../../core/hashes.ts";
import type { Span } from "../../storage/storage.ts";
import type { Context } from "../context.ts";
import { firstSpare, gather, type Gathering } from "../gather.ts";
import { maxWindowOf, readAhead } from "../read_ahead.ts";
import { DownloadRecord } from "../../transfers/download.ts";
import { describeFailure } from "../../transfers/transfer.ts";
import { type FoundShare, ShareFinder } from "./finder.ts";
import { guessAhead, type OpenShare, openShare, readBlock } from "./share.ts";

/** For a read this long, one block more is a small price for leaving out the slowest server. */
const LONG_READ_SIZE = 8 * 2 ** 20;
/** Nearer servers are cheap to replace, and their times show mostly who had a processor. */
const FAR_MILLISECONDS = 20;
const FAR_LEEWAY = 0.35;

interface Segment {
  readonly offset: number;
  /** From the pool. */
  readonly ciphertext: Uint8Array;
}

/** Yields the plaintext of `span`, which must lie within the file. Each chunk is the reader's own. */
export async function* readImmutable(
  context: Context,
  cap: ChkCap,
  span: Span,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  if (!cap.readKey) throw new TahoeError("forbidden", "a verify cap cannot read a file");
  if (span.size === 0) return;
  const cipher = new Cipher(cap.readKey);
  using download = new Download(context, cap, signal);
  const { record } = download;
  const { offset, size: length } = span;
  const read = record.reads
    .add({ offset, length, start: 0, delivered: 0, decryptTime: 0, pausedTime: 0 });
  let outcome: unknown = new DOMException("the reader left", "AbortError");
  try {
    for await (const segment of download.segments(span)) {
      const start = Math.max(offset, segment.offset);
      const wanted = segment.ciphertext
        .subarray(start - segment.offset, offset + length - segment.offset);
      const began = record.elapsed();
      const plaintext = await cipher.apply(wanted, start);
      download.release(segment);
      const ready = record.elapsed();
      read.decryptTime += ready - began;
      read.delivered += plaintext.length;
      record.progress = read.delivered / length;
      if (read.delivered === length) outcome = undefined;
      yield plaintext;
      read.pausedTime += record.elapsed() - ready;
    }
  } catch (error) {
    throw outcome = error;
  } finally {
    read.end = record.elapsed();
    if (outcome !== undefined) read.error = describeFailure(outcome);
    record.finish(outcome);
  }
}

/** The ciphertext of one file, which a verify cap is enough to fetch. */
export class Download implements Disposable {
  readonly record: DownloadRecord;
  readonly #context: Context;
  readonly #cap: ChkCap;
  readonly #ended = new AbortController();
  readonly #signal: AbortSignal;
  readonly #finder: ShareFinder;
  /** Decoded segments, which may never be collected if the reader leaves. */
  readonly #held = new Set<Uint8Array>();
  #likelyShape: Shape;

  constructor(context: Context, cap: ChkCap, signal?: AbortSignal) {
    this.#context = context;
    this.#cap = cap;
    this.#signal = signal ? AbortSignal.any([signal, this.#ended.signal]) : this.#ended.signal;
    this.record = context.history.add(new DownloadRecord(context.clock));
    this.record.storageIndex = cap.storageIndex;
    this.record.size = cap.size;
    this.#finder = new ShareFinder(context, cap, this.record, this.#signal);
    this.#likelyShape = shapeOf(cap.size, {
      ...cap,
      maxSegmentSize: context.client.maxSegmentSize,
    });
  }

  /** Opens enough shares to read the file. */
  async open(willRead: Span = { offset: 0, size: 0 }): Promise<Extension> {
    const { segmentSize } = this.#likelyShape;
    const { segmentLimiter } = this.#context;
    this.record.status = "Finding shares";
    const release = await segmentLimiter.acquire({ size: segmentSize, signal: this.#signal });
    // In a crowd the first block would only wait in memory for the next turn.
    const withFirstBlock = willRead.offset < segmentSize && !segmentLimiter.hasQueue;
    const spares = willRead.size >= LONG_READ_SIZE ? 1 : 0;
    const opening = this.#gather((share) => this.#open(share, withFirstBlock), { spares });
    const opened = await opening.finally(release);
    const { extension } = [...opened.values()][0];
    this.#likelyShape = extension.shape;
    this.record.status = "Fetching segments";
    return extension;
  }

  /** The segments that `span` touches. Each is valid until the next is asked for. */
  async *segments({ offset, size }: Span): AsyncGenerator<Segment> {
    const { shape } = await this.open({ offset, size });
    const { segmentSize } = shape;
    const isFar = this.#finder.usualTime! >= FAR_MILLISECONDS;
    const [first, last] = [offset, offset + size - 1].map((at) => Math.floor(at / segmentSize));
    const fetch = (segment: number): Promise<Segment> => this.#fetch(shape, segment);
    const inOrder = readAhead(this.#context, segmentSize, [first, last], fetch, this.#signal);
    for await (const segment of inOrder) {
      this.#finder.progressed();
      yield segment;
      this.release(segment);
      if (!isFar) continue;
      if (offset + size - segment.offset >= LONG_READ_SIZE) this.#keepSpareReady();
      // Until the window has been full, a request may be late only because it had to connect.
      const hasFilledWindow = segment.offset / segmentSize - first >= maxWindowOf(segmentSize) / 2;
      if (hasFilledWindow) this.#finder.leeway ??= FAR_LEEWAY;
    }
  }

  /** Ends a segment's validity early. */
  release({ ciphertext }: Segment): void {
    if (this.#held.delete(ciphertext)) this.#context.buffers.give(ciphertext);
  }

  [Symbol.dispose](): void {
    this.#ended.abort();
    for (const buffer of this.#held) this.#context.buffers.give(buffer);
  }

  #fetch(shape: Shape, segment: number): Promise<Segment> {
    const { record } = this;
    const { buffers } = this.#context;
    const offset = segment * shape.segmentSize;
    const length = segmentLengthOf(shape, segment);
    const blockLength = blockLengthOf(shape, segment);
    const event = record.segments.add({ segment, offset, length, start: record.elapsed() });

    const blocks = this.#gather(async (share, signal) => {
      const block = buffers.take(blockLength);
      try {
        const opened = await this.#open(share, false);
        return { block, expected: await readBlock(share.bytes, opened, segment, block, signal) };
      } catch (error) {
        buffers.give(block);
        throw error;
      }
    }, { release: ({ block }) => buffers.give(block) });

    const decoded = blocks.then((results) => {
      try {
        this.#signal.throwIfAborted();
        const began = record.elapsed();
        const padded = buffers.take(HEADROOM + blockLength * shape.needed).subarray(HEADROOM);
        const ciphertext = padded.subarray(0, length);
        this.#held.add(ciphertext);
        const byShare = new Map([...results].map(([share, { block }]) => [share, block]));
        decodeBlocks(byShare, shape.total, padded);
        record.addTime("decoding", event.decodeTime = record.elapsed() - began);
        // Good blocks that decode badly mean that whoever made the cap encoded the shares wrongly.
        if (!equalBytes(segmentHash(ciphertext), [...results.values()][0].expected)) {
          throw new TahoeError("corrupt", `segment ${segment} of the file fails its check`);
        }
        return { offset, ciphertext };
      } finally {
        results.forEach(({ block }) => buffers.give(block));
      }
    });
    return record.track(event, decoded);
  }

  /** Opening a share and connecting to its server would add three round trips to a stall. */
  #keepSpareReady(): void {
    const spare = firstSpare(this.#finder.candidates, this.#cap.needed);
    if (!spare || spare.isStandingBy || this.#context.segmentLimiter.hasQueue) return;
    spare.isStandingBy = true;
    this.#open(spare, false).catch(() => {}); // Reported if the share is used.
    spare.bytes.warmUp(maxWindowOf(this.#likelyShape.segmentSize));
  }

  #open(share: FoundShare, withFirstBlock: boolean): Promise<OpenShare> {
    if (!share.opening) {
      guessAhead(share.bytes, this.#likelyShape, withFirstBlock);
      share.opening = openShare(share.bytes, this.#cap, share.shareNumber);
    }
    return share.opening;
  }

  #gather<Result>(
    attempt: (share: FoundShare, signal: AbortSignal) => Promise<Result>,
    options: Pick<Gathering<FoundShare, Result>, "release" | "spares">,
  ): Promise<Map<number, Result>> {
    const { clock } = this.#context;
    const { needed } = this.#cap;
    return gather({
      supply: this.#finder,
      needed,
      clock,
      signal: this.#signal,
      attempt,
      ...options,
    });
  }
}
