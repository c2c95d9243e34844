// Encodes ciphertext and sends the shares that the grid lacks. It needs no key.

import { concat, discard, totalLength } from "../../../base/bytes.ts";
import type { ChkCap } from "../../../core/caps.ts";
import { Encoder, shareSizeOf } from "../../../core/chk/encoder.ts";
import type { Extension } from "../../../core/chk/extension.ts";
import { type EncodedSegment, paritySizeOf } from "../../../core/chk/segment.ts";
import { segmentCountOf, type Shape } from "../../../core/chk/shape.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { leasesOn } from "../../grid/leases.ts";
import {
  type Destination,
  type Home,
  Placement,
  type PlacementRequest,
} from "../../grid/placement.ts";
import type { Server } from "../../grid/server.ts";
import { MAX_OFFER_SIZE } from "../../storage/storage.ts";
import type { Context } from "../context.ts";
import { setDamage, suspectsOf } from "../ledger/damage.ts";
import { mayRunAhead } from "../segment_limiter.ts";
import { describeFailure, type TransferRecord } from "../../transfers/transfer.ts";

/** Of one share in one request: smaller ones cost a server more than their bytes do. */
const WRITE_SIZE = 2_000_000;
const MAX_BATCHES_IN_FLIGHT = 2;

export interface Push extends Pick<PlacementRequest, "avoid" | "replaces"> {
  readonly storageIndex: StorageIndex;
  readonly shape: Shape;
  readonly happy: number;
  /** The file's segments in order. Each has a buffer of its own, which is used up. */
  readonly ciphertext: AsyncIterable<Uint8Array>;
  /** For a repair: no share is completed unless it agrees with this. */
  readonly original?: Extension;
  readonly record: TransferRecord;
  readonly signal?: AbortSignal;
}

export interface Pushed {
  readonly extensionHash: Uint8Array;
  readonly sent: readonly Home[];
}

/** A small file, encoded before its servers are found. */
interface Whole {
  readonly extensionHash: Uint8Array;
  /** By share number. */
  readonly contents: readonly Uint8Array[];
}

/** Some segments' worth of every share. */
interface Batch {
  readonly offset: number;
  /** By share number. */
  readonly parts: Uint8Array[][];
  readonly cleanUps: (() => void)[];
}

export function pushShares(context: Context, push: Push): Promise<Pushed> {
  const { storageIndex, shape, happy, avoid, replaces, record, signal } = push;
  return context.writers.take(storageIndex.toHex(), async () => {
    record.status = "Finding servers";
    const { roster, leaseSecret, ledger, debts, client: { surviveZones } } = context;
    const { needed, total } = shape;
    const shareSize = shareSizeOf(shape, push.original);
    const isSmall = shareSize <= MAX_OFFER_SIZE && !push.original;
    const whole = isSmall ? await record.timed("encoding", () => encodeWhole(push)) : undefined;
    const suspects = suspectsOf(ledger, storageIndex, roster.servers);
    const damaged = push.original || suspects.size > 0 ? suspects : undefined;
    const demand = { storageIndex, shareSize, needed, happy, total, surviveZones };
    const request = { ...demand, isRepair: !!push.original, avoid, damaged, replaces, signal };
    const placement = await record.timed("placing", () => {
      const leases = leasesOn(storageIndex, leaseSecret);
      const onFailure = (server: Server, error: unknown): void =>
        noteFailure(record, server, error, signal);
      return Placement.find({ roster, leases, contents: whole?.contents, onFailure, ...request });
    });
    if (push.original && placement.destinations.size === 0) {
      // Otherwise the whole file would be read and encoded for nobody.
      throw new TahoeError("unhappy", "no server takes the shares that are missing");
    }
    record.status = "Sending shares";
    const sender = new Sender(context, push, placement);
    try {
      const extensionHash = await record.timed(
        "sending",
        () => whole ? sender.sendWhole(whole) : sender.send(),
      );
      for (const [server, shares] of placement.holdings) {
        if (shares.size > 0) record.shares.set(server, shares);
      }
      const sent = [...placement.delivered, ...placement.destinations];
      // A repair verifies what it has replaced, and clears it then.
      if (suspects.size > 0 && !push.original) {
        for (const { server, shareNumber } of sent) {
          setDamage(ledger, server, { storageIndex, shareNumber }, undefined);
        }
        await ledger.flush();
      }
      const cap = verifyCapOf(storageIndex, shape, extensionHash);
      if (!avoid && debts.note({ cap, shape, holdings: record.shares })) {
        await ledger.sync().catch(() => {});
      }
      return { extensionHash, sent };
    } catch (error) {
      await sender.stop();
      await placement.abandon();
      throw error;
    }
  });
}

export function verifyCapOf(
  storageIndex: StorageIndex,
  { needed, total, size }: Shape,
  extensionHash: Uint8Array,
): ChkCap {
  return { format: "CHK", isDirectory: false, storageIndex, extensionHash, needed, total, size };
}

/** A request that we cancelled is no fault of its server. */
function noteFailure(
  record: TransferRecord,
  server: Server,
  error: unknown,
  signal?: AbortSignal,
): void {
  if (!signal?.aborted) record.problems.set(server, describeFailure(error));
}

async function encodeWhole({ shape, ciphertext }: Push): Promise<Whole> {
  const encoder = new Encoder(shape);
  const segments: Uint8Array[][] = [];
  for await (const segment of ciphertext) {
    segments.push(encoder.encode(segment, new Uint8Array(encoder.scratchSize)));
  }
  const { extensionHash, trailers } = encoder.finish();
  const contents = trailers.map((trailer, share) =>
    concat([encoder.header, ...segments.map((blocks) => blocks[share]), ...trailer])
  );
  return { extensionHash, contents };
}

class Sender {
  readonly #context: Context;
  readonly #push: Push;
  readonly #placement: Placement;
  readonly #stopped = new AbortController();
  readonly #signal: AbortSignal;
  readonly #inFlight: Promise<void>[] = [];
  /** Segments that follow those in `#batch`. */
  readonly #encoding: Promise<EncodedSegment>[] = [];
  #batch: Batch;

  constructor(context: Context, push: Push, placement: Placement) {
    this.#context = context;
    this.#push = push;
    this.#placement = placement;
    const stopped = this.#stopped.signal;
    this.#signal = push.signal ? AbortSignal.any([push.signal, stopped]) : stopped;
    this.#batch = this.#batchAt(0);
  }

  async send(): Promise<Uint8Array> {
    const { shape, ciphertext, record, original } = this.#push;
    const { encoders } = this.#context;
    const encoder = new Encoder(shape);
    const segmentCount = segmentCountOf(shape);
    const hasRoom = (): boolean =>
      mayRunAhead(this.#context, shape.segmentSize / shape.needed * shape.total);
    for (const parts of this.#batch.parts) parts.push(encoder.header);

    let encoded = 0;
    const addNext = async (): Promise<void> => {
      const segment = await record.timed("encoding", () => this.#encoding[0]);
      this.#encoding.shift();
      this.#batch.cleanUps.push(() => this.#free(segment));
      encoder.add(segment).forEach((block, share) => this.#batch.parts[share].push(block));
      record.progress = ++encoded / (segmentCount + 1);
      // The last blocks travel with the trailer, so a small share is a single request.
      if (encoded === segmentCount) return;
      if (totalLength(this.#batch.parts[0]) >= WRITE_SIZE || !hasRoom()) this.#flush();
      while (this.#inFlight.length >= (hasRoom() ? MAX_BATCHES_IN_FLIGHT : 1)) await this.#land();
      const pending = [this.#inFlight, this.#batch.cleanUps, this.#encoding];
      if (pending.every(({ length }) => length === 0)) await this.#admitSegment();
    };
    await this.#admitSegment();
    for await (const segment of ciphertext) {
      this.#encode(segment);
      while (this.#encoding.length >= (hasRoom() ? encoders.depth : 1)) await addNext();
    }
    while (this.#encoding.length > 0) await addNext();

    const { extensionHash, trailers } = encoder.finish(original);
    trailers.forEach((trailer, share) => this.#batch.parts[share].push(...trailer));
    await this.#finish();
    return extensionHash;
  }

  async sendWhole({ extensionHash, contents }: Whole): Promise<Uint8Array> {
    contents.forEach((content, share) => this.#batch.parts[share].push(content));
    await this.#finish();
    return extensionHash;
  }

  /** Resolves once no request uses our buffers. */
  async stop(): Promise<void> {
    this.#stopped.abort();
    await Promise.all(this.#inFlight);
    for (const cleanUp of this.#batch.cleanUps) cleanUp();
    for (const segment of this.#encoding) await segment.then((it) => this.#free(it), () => {});
  }

  #encode(ciphertext: Uint8Array): void {
    const [{ buffers, encoders }, { needed, total }] = [this.#context, this.#push.shape];
    const parity = buffers.take(paritySizeOf(ciphertext.length, needed, total));
    const encoding = encoders.encode({ needed, total, ciphertext, parity })
      .then((segment) => (buffers.moved(parity, segment.parity), segment));
    encoding.catch(() => buffers.give(parity));
    this.#encoding.push(encoding);
  }

  #free({ ciphertext, parity }: EncodedSegment): void {
    this.#context.buffers.give(parity);
    discard(ciphertext);
  }

  async #finish(): Promise<void> {
    this.#flush();
    while (this.#inFlight.length > 0) await this.#land();
    await this.#toEach(({ writer }, signal) => writer.close(signal));
    this.#placement.requireHappiness();
  }

  async #admitSegment(): Promise<void> {
    const size = this.#push.shape.segmentSize;
    const release = await this.#context.segmentLimiter.acquire({ size, signal: this.#signal });
    this.#batch.cleanUps.push(release);
  }

  #batchAt(offset: number): Batch {
    return {
      offset,
      parts: Array.from({ length: this.#push.shape.total }, () => []),
      cleanUps: [],
    };
  }

  #flush(): void {
    const { offset, parts, cleanUps } = this.#batch;
    this.#batch = this.#batchAt(offset + totalLength(parts[0]));
    const writes = this.#toEach(({ writer, shareNumber }, signal) => {
      return writer.write(offset, parts[shareNumber], signal);
    }, totalLength(parts[0]));
    this.#inFlight.push(writes.then(() => cleanUps.forEach((cleanUp) => cleanUp())));
  }

  async #land(): Promise<void> {
    await this.#inFlight.shift();
    this.#placement.requireHappiness();
  }

  /** A share whose server fails is dropped, and the rest go on. */
  async #toEach(
    request: (destination: Destination, signal: AbortSignal) => Promise<void>,
    bytes = 0,
  ): Promise<void> {
    await Promise.all([...this.#placement.destinations].map(async (destination) => {
      try {
        await destination.server.ask(
          this.#signal,
          (_, signal) => request(destination, signal),
          bytes,
        );
      } catch (error) {
        noteFailure(this.#push.record, destination.server, error, this.#signal);
        await this.#placement.drop(destination, error);
      }
    }));
  }
}
