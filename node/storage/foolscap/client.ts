// A storage server on the far side of a Foolscap connection.

import { concat, discard, textOf } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { Limiter } from "../../../base/limiter.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { Local } from "../../foolscap/remote.ts";
import type { Remote } from "../../foolscap/codec.ts";
import { onAbort, unlessAborted } from "../../../base/cancel.ts";
import { ABORT_MILLISECONDS, STALL_MILLISECONDS } from "../../net/limits.ts";
import { quotable } from "../../net/quotable.ts";
import { Watchdog } from "../../../base/watchdog.ts";
import { checkAtMost, checkShareNumber } from "../limits.ts";
import { Ranges } from "../ranges.ts";
import type {
  Allocation,
  ImmutableListing,
  LeaseSecrets,
  MutableWrite,
  MutableWriteResult,
  ServerVersion,
  ShareAddress,
  ShareKind,
  ShareWriter,
  Span,
  Storage,
  StreamedData,
  WriteData,
} from "../storage.ts";
import { parseExpiry } from "../announced_expiry.ts";
import {
  type BUCKET_WRITER,
  CANARY,
  fromWireError,
  MAX_DATA_SIZE,
  PROTOCOL,
  type STORAGE_SERVER,
} from "./interfaces.ts";
import { Readers } from "./readers.ts";

/** Python refuses a longer read, and no share in memory is that long. */
const MAX_READ_SIZE = 2 ** 31 - 1;
/** A call gets the stall time, and then this long for each byte: a link of 80 kbit/s is enough. */
const MILLISECONDS_PER_BYTE = 0.1;

/** A call is encoded whole, so streamed shares are held, and those for all servers take turns. */
const gathering = new Limiter(16 * 2 ** 20);

export class FoolscapStorage implements Storage {
  readonly #server: Remote<typeof STORAGE_SERVER>;
  readonly #readers: Readers;
  readonly #canary = new Local(CANARY, {});

  constructor(server: Remote<typeof STORAGE_SERVER>) {
    this.#server = server;
    this.#readers = new Readers((storage_index) => {
      return withStallTimeout(
        0,
        undefined,
        (signal) => server.call("get_buckets", { storage_index }, signal),
      );
    });
  }

  async version(signal?: AbortSignal): Promise<ServerVersion> {
    const answer = await withStallTimeout(
      0,
      signal,
      (signal) => this.#server.call("get_version", {}, signal),
    );
    const sizes = answer[PROTOCOL];
    // Old servers give only the first.
    const maxImmutableShareSize = sizes["maximum-immutable-share-size"] ?? 0;
    return {
      application: quotable(answer["application-version"]),
      maxImmutableShareSize,
      availableSpace: sizes["available-space"] ?? maxImmutableShareSize,
      maxMutableShareSize: Math.min(sizes["maximum-mutable-share-size"] ?? Infinity, MAX_DATA_SIZE),
      expiry: parseExpiry(answer["x-tahoe-expiry"] && textOf(answer["x-tahoe-expiry"])),
    };
  }

  async listShares(
    kind: ShareKind,
    storageIndex: StorageIndex,
    signal?: AbortSignal,
  ): Promise<number[]> {
    const shareNumbers = kind === "immutable"
      ? await unlessAborted(this.#readers.list(storageIndex), signal)
      : [...(await this.#readSlot(storageIndex, [], [], signal)).keys()];
    shareNumbers.forEach(checkShareNumber);
    return shareNumbers;
  }

  async listImmutable(storageIndex: StorageIndex, signal?: AbortSignal): Promise<ImmutableListing> {
    return { held: await this.listShares("immutable", storageIndex, signal), damaged: [] };
  }

  async readHeads(
    storageIndex: StorageIndex,
    size: number,
    signal?: AbortSignal,
  ): Promise<Map<number, Uint8Array>> {
    const reads = await this.#readSlot(storageIndex, [], [{ offset: 0, size }], signal);
    return new Map([...reads].map(([shareNumber, [head]]) => {
      checkShareNumber(shareNumber);
      if (!head) throw new TahoeError("malformed", "the server sent too few reads");
      return [shareNumber, head.subarray(0, size)];
    }));
  }

  async read(
    { kind, storageIndex, shareNumber }: ShareAddress,
    offset: number,
    into: Uint8Array,
    signal?: AbortSignal,
  ): Promise<Uint8Array> {
    const length = into.length;
    const bytes = kind === "mutable"
      ? (await this.#readSlot(storageIndex, [shareNumber], [{ offset, size: length }], signal))
        .get(shareNumber)?.[0]
      : await unlessAborted(
        this.#readers.use(storageIndex, shareNumber, (reader) => {
          return withStallTimeout(
            length,
            signal,
            (signal) => reader.call("read", { offset, length }, signal),
          );
        }),
        signal,
      );
    if (!bytes) throw new TahoeError("not-found", `the server has no share ${shareNumber}`);
    if (bytes.length > length) throw new TahoeError("malformed", "the server sent too many bytes");
    into.set(bytes);
    return into.subarray(0, bytes.length);
  }

  async allocate(
    storageIndex: StorageIndex,
    shareNumbers: readonly number[],
    size: number,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<Allocation> {
    signal?.throwIfAborted();
    const args = {
      ...leaseArguments(storageIndex, lease),
      sharenums: new Set(shareNumbers),
      allocated_size: size,
      canary: this.#canary,
    };
    const allocation = withStallTimeout(0, undefined, (signal) => {
      return this.#server.call("allocate_buckets", args, signal);
    }).then(([alreadyHave, buckets]) => {
      const writers = [...buckets].map(([n, bucket]) =>
        [n, new BucketWriter(bucket, size)] as const
      );
      return { alreadyHave, writers: new Map(writers) };
    });
    try {
      return await unlessAborted(allocation, signal);
    } catch (error) {
      // Shares that are granted after we have left would stay blocked.
      allocation.then(({ writers }) => writers.forEach((writer) => writer.abort()), () => {});
      throw error;
    }
  }

  offer(): Promise<boolean> {
    return Promise.resolve(false); // The protocol has no such call.
  }

  async writeMutable(
    storageIndex: StorageIndex,
    { writeEnabler, lease, changes, reads }: MutableWrite,
    signal?: AbortSignal,
  ): Promise<MutableWriteResult> {
    const all = [...changes.values()].flatMap(({ writes }) => writes.map(({ data }) => data));
    const size = all.reduce((sum, { length }) => sum + length, 0);
    checkAtMost("the size of a mutable write over Foolscap", size, MAX_DATA_SIZE);
    using held = new DisposableStack();
    if (all.some((data) => "pieces" in data)) held.defer(await gathering.acquire({ size, signal }));
    const collected = new Map<WriteData, Uint8Array>();
    for (const data of all) {
      collected.set(data, "pieces" in data ? held.adopt(await gathered(data), discard) : data);
    }
    const vectors = [...changes].map(([shareNumber, { tests, writes, newLength }]) =>
      [shareNumber, [
        tests.map((test) => [...pairOf(test), "eq", test.specimen] as const),
        writes.map(({ offset, data }) => [offset, collected.get(data)!] as const),
        newLength,
      ]] as const
    );
    const args = {
      storage_index: storageIndex,
      secrets: [writeEnabler, lease.renew, lease.cancel],
      tw_vectors: new Map(vectors),
      r_vector: reads.map(pairOf),
    } as const;
    const [success, found] = await withStallTimeout(size, signal, (signal) => {
      return this.#server.call("slot_testv_and_readv_and_writev", args, signal);
    });
    return { success, reads: found };
  }

  async addLease(index: StorageIndex, lease: LeaseSecrets, signal?: AbortSignal): Promise<void> {
    const args = leaseArguments(index, lease);
    await withStallTimeout(0, signal, (signal) => this.#server.call("add_lease", args, signal));
  }

  async adviseCorrupt(share: ShareAddress, reason: string, signal?: AbortSignal): Promise<void> {
    const { kind: share_type, storageIndex: storage_index, shareNumber: shnum } = share;
    const args = { share_type, storage_index, shnum, reason };
    await withStallTimeout(
      0,
      signal,
      (signal) => this.#server.call("advise_corrupt_share", args, signal),
    );
  }

  close(): void {
    this.#readers.clear();
    this.#server.release();
  }

  #readSlot(
    storage_index: StorageIndex,
    shares: readonly number[],
    spans: readonly Span[],
    signal?: AbortSignal,
  ): Promise<Map<number, Uint8Array[]>> {
    const args = { storage_index, shares, readv: spans.map(pairOf) };
    const size = spans.reduce((sum, span) => sum + span.size, 0);
    return withStallTimeout(
      size,
      signal,
      (signal) => this.#server.call("slot_readv", args, signal),
    );
  }
}

class BucketWriter implements ShareWriter {
  readonly #bucket: Remote<typeof BUCKET_WRITER>;
  readonly #size: number;
  /** Python would store a share with holes in it. */
  readonly #written = new Ranges();
  #isOver = false;

  constructor(bucket: Remote<typeof BUCKET_WRITER>, size: number) {
    this.#bucket = bucket;
    this.#size = size;
  }

  async write(offset: number, parts: readonly Uint8Array[], signal?: AbortSignal): Promise<void> {
    if (this.#isOver) throw new TahoeError("not-found", "the upload of the share has ended");
    const data = parts.length === 1 ? parts[0] : concat(parts);
    checkAtMost("the end of the write", offset + data.length, this.#size);
    await withStallTimeout(
      data.length,
      signal,
      (signal) => this.#bucket.call("write", { offset, data }, signal),
    );
    this.#written.add(offset, offset + data.length);
  }

  async close(signal?: AbortSignal): Promise<void> {
    if (this.#written.gaps(this.#size).length > 0) {
      throw new TahoeError("conflict", "cannot close a share of which some was never written");
    }
    await withStallTimeout(0, signal, (signal) => this.#bucket.call("close", {}, signal));
    this.#isOver = true;
    this.#bucket.release();
  }

  async abort(): Promise<void> {
    if (this.#isOver) return;
    this.#isOver = true;
    await this.#bucket.call("abort", {}, AbortSignal.timeout(ABORT_MILLISECONDS)).catch(() => {});
    this.#bucket.release();
  }
}

async function gathered(data: StreamedData): Promise<Uint8Array> {
  const bytes = new Uint8Array(data.length);
  let size = 0;
  for await (const piece of data.pieces()) {
    bytes.set(piece, size);
    size += piece.length;
  }
  return bytes;
}

/** Foolscap has no deadline of its own, and a server that answers pings may still be stuck. */
async function withStallTimeout<Result>(
  size: number,
  signal: AbortSignal | undefined,
  call: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  signal?.throwIfAborted();
  const stop = new AbortController();
  using _ = onAbort(signal, () => stop.abort(signal?.reason));
  using watchdog = new Watchdog(() => {
    stop.abort(new TahoeError("unreachable", "the server stopped answering"));
  });
  watchdog.allow(STALL_MILLISECONDS + size * MILLISECONDS_PER_BYTE);
  return await call(stop.signal).catch(fromWireError);
}

function leaseArguments(
  storage_index: StorageIndex,
  lease: LeaseSecrets,
): Record<"storage_index" | "renew_secret" | "cancel_secret", Uint8Array> {
  return { storage_index, renew_secret: lease.renew, cancel_secret: lease.cancel };
}

function pairOf({ offset, size }: Span): readonly [number, number] {
  return [offset, Math.min(size, MAX_READ_SIZE)];
}
