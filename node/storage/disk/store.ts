// Shares on a local disk, in the layout of Python Tahoe-LAFS. See docs/internals/storage.md.

import { resolve } from "node:path";
import type { TubId } from "../../../core/addresses.ts";
import type { ExpiryConfig } from "../../../config/node_config.ts";
import type { Clock } from "../../../base/clock.ts";
import { isDiskFull, isKind, messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { type Log, NO_LOG } from "../../../base/log.ts";
import { Turns, TurnsByKey } from "../../../base/turns.ts";
import { APPLICATION_VERSION } from "../../../core/version.ts";
import {
  type Allocation,
  type ImmutableListing,
  type LeaseSecrets,
  type ListingExtras,
  MAX_HEAD_READ,
  MAX_OFFER_SIZE,
  type MutableWrite,
  type MutableWriteResult,
  type ServerVersion,
  type ShareAddress,
  type ShareKind,
  type Storage,
} from "../storage.ts";
import { leaseAll, leaseEach } from "./bucket_leases.ts";
import { writeAdvisory } from "./damage/advisories.ts";
import type { ShareChecker } from "./damage/checker.ts";
import { type Disk, diskFailure } from "./disk.ts";
import { type Grant, grantLease } from "./leases.ts";
import {
  checkAtMost,
  checkByteCount,
  checkShareNumber,
  MAX_OPEN_READERS,
  MAX_SHARE_SIZE,
} from "../limits.ts";
import { Marks } from "./damage/marks.ts";
import { checkMutableWrite, MutableBucket, type OpenBucket } from "./mutable.ts";
import { NO_OBSERVER, type StoreObserver } from "./observer.ts";
import { OpenUploads } from "./open_uploads.ts";
import { Replacements } from "./damage/replacements.ts";
import { immutableContainerOf, isCutShort, readData } from "./share_file.ts";
import { Space } from "./space.ts";
import { Staging } from "./staging.ts";
import { systemDisk } from "./system_disk.ts";
import { type BucketContent, bucketOf, ShareTree } from "./tree.ts";
import type { DiskShareWriter } from "./upload.ts";
import { Usage } from "./usage.ts";

export type { DiskShareWriter };

export interface DiskStoreOptions {
  /** The node's `storage_dir`, which holds `shares/`. One store at a time may have it open. */
  readonly directory: string;
  readonly tubId: TubId;
  readonly reservedSpace: number;
  /** The most that share files and uploads in progress may take. */
  readonly sizeLimit?: number;
  readonly readonly: boolean;
  /** For `version` to announce. The store itself expires nothing. */
  readonly expiry?: ExpiryConfig;
  readonly clock: Clock;
  readonly log?: Log;
  readonly disk?: Disk;
  readonly observer?: StoreObserver;
  /** Without it no immutable share is ever replaced. */
  readonly checker?: ShareChecker;
}

export interface DiskAllocation extends Allocation {
  readonly writers: ReadonlyMap<number, DiskShareWriter>;
}

/** A share as it was when it was opened, whatever is written or deleted afterwards. */
export interface OpenShare extends Disposable {
  readonly length: number;
  read(offset: number, into: Uint8Array): Promise<Uint8Array>;
}

export class DiskStore implements Storage {
  /** What names a bucket goes through `inspect`. */
  readonly marks: Marks;
  readonly #options: DiskStoreOptions;
  readonly #log: Log;
  readonly #observer: StoreObserver;
  readonly #tree: ShareTree;
  readonly #space: Space;
  /** Readers take a turn too, so they see no share that is half changed or not yet durable. */
  readonly #buckets = new TurnsByKey();
  readonly #advisories = new Turns();
  readonly #uploads: OpenUploads;
  readonly #replacements: Replacements;
  /** The bucket of each. */
  readonly #readers = new Map<object, string>();
  #isClosed = false;

  private constructor(options: DiskStoreOptions) {
    const disk = options.disk ?? systemDisk;
    this.#options = options;
    this.#log = options.log ?? NO_LOG;
    this.#observer = options.observer ?? NO_OBSERVER;
    const { reservedSpace, sizeLimit: bytes, clock } = options;
    const directory = resolve(options.directory, "shares");
    const limit = bytes === undefined
      ? undefined
      : { bytes, usage: new Usage(disk, directory, this.#log) };
    this.#space = new Space(disk, directory, reservedSpace, clock, limit);
    this.#tree = new ShareTree(disk, directory, this.#space, clock, this.#log);
    this.#tree.usage = limit?.usage;
    const shared = { tree: this.#tree, buckets: this.#buckets, clock, space: this.#space };
    this.#uploads = new OpenUploads({ ...shared, observer: this.#observer });
    const [log, { checker }] = [this.#log, options];
    this.marks = new Marks(this.#tree, log, checker);
    this.#replacements = new Replacements({ ...shared, marks: this.marks, checker, log });
  }

  static async open(options: DiskStoreOptions): Promise<DiskStore> {
    const store = new DiskStore(options);
    try {
      await store.#tree.prepare();
    } catch (error) {
      const failure = diskFailure(`prepare ${store.#tree.directory}`, error);
      if (!options.readonly && !isDiskFull(error) && systemCodeOf(error) !== "EROFS") {
        await store.close();
        throw failure;
      }
      store.#log("warning", `${messageOf(failure)}; serving the shares that are there`);
      const { unfinished } = store;
      if (unfinished) store.#log("error", `${unfinished.message}; ${unfinished.hint}`);
    }
    await store.marks.load();
    return store;
  }

  /** Lets running operations finish, and aborts unfinished uploads. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#replacements.stop();
    await this.#tree.usage?.stop();
    await this.#buckets.drain();
    await this.#uploads.abortAll();
    await this.#tree.journal.close();
  }

  async version(signal?: AbortSignal): Promise<ServerVersion> {
    signal?.throwIfAborted();
    const availableSpace = !await this.#takesShares() ? 0 : await this.#space.available().catch(
      (error) => Promise.reject(diskFailure("measure the free space", error)),
    );
    return {
      application: APPLICATION_VERSION,
      availableSpace,
      maxImmutableShareSize: Math.min(availableSpace, MAX_SHARE_SIZE),
      maxMutableShareSize: MAX_SHARE_SIZE,
      expiry: this.#options.expiry,
    };
  }

  listShares(kind: ShareKind, storageIndex: StorageIndex, signal?: AbortSignal): Promise<number[]> {
    const task = this.#inBucket(storageIndex, "list the shares", signal, async (bucket) => {
      return sharesOfKind(await this.#tree.survey(bucket), kind);
    });
    return this.#observer.watch(kind === "mutable" ? "readv" : "get", task);
  }

  listImmutable(
    storageIndex: StorageIndex,
    signal?: AbortSignal,
    { lease, contentSize = 0 }: ListingExtras = {},
  ): Promise<ImmutableListing> {
    const task = this.#inBucket(storageIndex, "list the shares", signal, async (bucket) => {
      checkAtMost("the size of the shares in a listing", contentSize, MAX_OFFER_SIZE);
      const contents = new Map<number, Uint8Array>();
      const content = await this.#tree.survey(bucket, async (shareNumber, { file, header }) => {
        const { kind, length } = header;
        if (kind !== "immutable" || length === 0 || length > contentSize) return;
        contentSize -= length;
        // One that fails to be read is listed all the same.
        await this.#observer.watch("read", readData(file, header, 0, new Uint8Array(length)))
          .then((bytes) => contents.set(shareNumber, bytes), () => {});
      });
      const damaged = await this.#damagedIn(bucket, content);
      const held = sharesOfKind(content, "immutable");
      const listing = contents.size > 0 ? { held, damaged, contents } : { held, damaged };
      if (!lease || held.length === 0) return listing;
      const leasing = this.#observer.watch("add-lease", this.#addLease(bucket, content, lease));
      return { ...listing, isLeased: await leasing.then(() => true, () => false) };
    });
    return this.#observer.watch("get", task);
  }

  readHeads(
    storageIndex: StorageIndex,
    size: number,
    signal?: AbortSignal,
  ): Promise<Map<number, Uint8Array>> {
    const task = this.#inBucket(storageIndex, "read the shares", signal, async (bucket) => {
      checkAtMost("the size of a head", size, MAX_HEAD_READ);
      const heads = new Map<number, Uint8Array>();
      await this.#tree.survey(bucket, async (shareNumber, { file, header }) => {
        if (header.kind !== "mutable") return;
        heads.set(shareNumber, await readData(file, header, 0, new Uint8Array(size)));
      });
      return heads;
    });
    return this.#observer.watch("readv", task);
  }

  openShare(address: ShareAddress, signal?: AbortSignal): Promise<OpenShare> {
    const { kind, storageIndex, shareNumber } = address;
    return this.#inBucket(storageIndex, "open a share", signal, async (bucket) => {
      checkShareNumber(shareNumber);
      const name = `share ${shareNumber} of ${bucket}`;
      using held = new DisposableStack();
      const reader: object = held.adopt({}, () => this.#readers.delete(reader));
      if (this.#readers.set(reader, bucket).size > MAX_OPEN_READERS) {
        throw new TahoeError("io", `the server is already reading ${MAX_OPEN_READERS} shares`, {
          hint: "try again later",
        });
      }
      const share = held.use(await this.#tree.open(bucket, shareNumber));
      if (share?.header.kind !== kind) {
        throw new TahoeError("not-found", `the server has no ${kind} ${name}`);
      }
      const owned = held.move();
      return {
        length: share.header.length,
        read: async (offset, into) => {
          checkByteCount("the offset", offset);
          const task = readData(share.file, share.header, offset, into)
            .catch((error) => Promise.reject(diskFailure(`read ${name}`, error)));
          return await this.#observer.watch(kind === "mutable" ? "readv" : "read", task);
        },
        [Symbol.dispose]: () => owned.dispose(),
      };
    });
  }

  async read(
    address: ShareAddress,
    offset: number,
    into: Uint8Array,
    signal?: AbortSignal,
  ): Promise<Uint8Array> {
    using share = await this.openShare(address, signal);
    return await share.read(offset, into);
  }

  allocate(
    storageIndex: StorageIndex,
    shareNumbers: readonly number[],
    size: number,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<DiskAllocation> {
    const task = this.#inBucket(storageIndex, "allocate shares", signal, async (bucket) => {
      shareNumbers.forEach(checkShareNumber);
      checkByteCount("the size of a share", size);
      const grant = grantLease(lease, 0, this.#options.clock.now());
      const content = await this.#tree.survey(bucket);
      if (sharesOfKind(content, "mutable").length > 0) throw kindConflict(bucket, "a mutable");

      // A share whose lease cannot be renewed may go at any time, so the client is not told of it.
      const failures = await leaseEach(this.#opened(bucket, content, grant), this.#log);
      const damaged = await this.#damagedIn(bucket, content);
      const alreadyHave = new Set(
        [...content.shares.keys()].filter((n) => !failures.has(n) && !damaged.includes(n)),
      );
      const refused = { alreadyHave, writers: new Map<number, DiskShareWriter>() };
      if (!await this.#takesShares() || size > MAX_SHARE_SIZE) return refused;
      if (shareNumbers.length > 0 && !await this.#space.isKnown()) return refused;
      const wanted = new Map<number, Replacements | undefined>();
      for (const n of shareNumbers) {
        if (content.unusable.get(n)?.kind === "io") continue;
        if (!content.shares.has(n)) wanted.set(n, undefined);
        else if (damaged.includes(n) || this.#replacements.isReported(bucket, n)) {
          wanted.set(n, this.#replacements);
        }
      }
      const writers = await this.#uploads.start(bucket, wanted, size, grant);
      return { alreadyHave: alreadyHave.difference(writers), writers };
    });
    return this.#observer.watch("allocate", task);
  }

  async offer(
    storageIndex: StorageIndex,
    shareNumber: number,
    content: Uint8Array,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<boolean> {
    checkAtMost("the size of a share that is sent whole", content.length, MAX_OFFER_SIZE);
    if (await this.#storeWhole(storageIndex, shareNumber, content, lease, signal)) return true;
    const { alreadyHave, writers } = await this.allocate(
      storageIndex,
      [shareNumber],
      content.length,
      lease,
      signal,
    );
    const writer = writers.get(shareNumber);
    try {
      if (!writer || alreadyHave.size > 0) return false;
      await writer.write(0, [content]);
      await writer.close();
      return true;
    } catch (error) {
      if (isKind(error, "conflict")) return false;
      throw error;
    } finally {
      await writer?.abort();
    }
  }

  writeMutable(
    storageIndex: StorageIndex,
    write: MutableWrite,
    signal?: AbortSignal,
  ): Promise<MutableWriteResult> {
    const task = this.#inBucket(storageIndex, "write the shares", signal, async (bucket) => {
      checkMutableWrite(write);
      // The free space cannot be measured in a directory that has gone.
      await this.#takesShares();
      const grant = grantLease(write.lease, 1, this.#options.clock.now());
      const content = await this.#tree.survey(bucket);
      return await new MutableBucket(this.#opened(bucket, content, grant)).write(write, () => {
        if (this.#uploads.hasAnyIn(bucket) || sharesOfKind(content, "immutable").length > 0) {
          throw kindConflict(bucket, "an immutable");
        }
        if (this.#options.readonly) {
          throw new TahoeError("no-space", "the server is read-only, and takes no new share");
        }
      });
    });
    return this.#observer.watch("writev", task);
  }

  /** Where the data of a large mutable write can wait. Dispose of it after `writeMutable`. */
  stage(storageIndex: StorageIndex): Promise<Staging> {
    return this.#inBucket(storageIndex, "write the shares", undefined, async (bucket) => {
      const { shares } = await this.#tree.survey(bucket);
      const heldSize = shares.values().reduce((sum, { length }) => sum + length, 0);
      const temp = await this.#tree.createTempFile(bucket);
      return new Staging(this.#tree, this.#space, temp, heldSize);
    });
  }

  addLease(storageIndex: StorageIndex, lease: LeaseSecrets, signal?: AbortSignal): Promise<void> {
    const task = this.#inBucket(storageIndex, "lease the shares", signal, async (bucket) => {
      await this.#addLease(bucket, await this.#tree.survey(bucket), lease);
    });
    return this.#observer.watch("add-lease", task);
  }

  adviseCorrupt(share: ShareAddress, reason: string, signal?: AbortSignal): Promise<void> {
    const { kind, storageIndex, shareNumber } = share;
    return this.#inBucket(storageIndex, "record a report on a share", signal, async (bucket) => {
      checkShareNumber(shareNumber);
      const { shares, unusable } = await this.#tree.survey(bucket);
      if (shares.get(shareNumber)?.kind !== kind && !unusable.has(shareNumber)) return;
      if (kind === "immutable") this.#replacements.report(bucket, shareNumber);
      const advisory = { share, reason, time: this.#options.clock.now() };
      const subject = `a client reports that share ${shareNumber} of ${bucket} is corrupt`;
      try {
        const write = () => writeAdvisory(this.#tree, this.#space, advisory);
        const path = await this.#advisories.take(write);
        this.#log(
          "warning",
          `${subject}: ${path ? `see ${path}` : "there is no room for the report"}`,
        );
      } catch (error) {
        this.#log("error", `${subject}, and the report cannot be kept: ${messageOf(error)}`);
      }
    });
  }

  /** For listing. What reads or changes a bucket goes through `inspect`. */
  get tree(): Pick<ShareTree, "disk" | "directory" | "usage"> {
    return this.#tree;
  }

  /** Set if the journal has not been emptied: at a start that could not replay it, or after `close`. */
  get unfinished(): TahoeError | undefined {
    const { backlog } = this.#tree.journal;
    if (backlog === 0) return undefined;
    return new TahoeError(
      "io",
      `changes to ${backlog} files are safe only in the storage journal`,
      {
        hint:
          "make room on the disk or mend it, and run no other program on it until a stop succeeds",
      },
    );
  }

  /** What the size limit leaves for new shares. */
  get underLimit(): number {
    return this.#space.underLimit;
  }

  /** Runs `task` while no client's request is at work in the bucket. Those wait, so keep it short. */
  inspect<Result>(
    storageIndex: StorageIndex,
    task: (tree: ShareTree, bucket: string) => Promise<Result>,
    signal?: AbortSignal,
  ): Promise<Result> {
    return this.#inBucket(storageIndex, "inspect the shares", signal, (b) => task(this.#tree, b));
  }

  /** The short way for a small share of a file that is new here. False if it did nothing. */
  async #storeWhole(
    storageIndex: StorageIndex,
    shareNumber: number,
    data: Uint8Array,
    lease: LeaseSecrets,
    signal?: AbortSignal,
  ): Promise<boolean> {
    return await this.#inBucket(storageIndex, "store a share", signal, async (bucket) => {
      checkShareNumber(shareNumber);
      const content = immutableContainerOf(data, grantLease(lease, 0, this.#options.clock.now()));
      const { shares, unusable } = await this.#tree.survey(bucket);
      if (shares.size + unusable.size > 0 || this.#uploads.hasAnyIn(bucket)) return false;
      const space = this.#space;
      const hasRoom = await this.#takesShares() && await space.isKnown() &&
        await space.claim(content.length);
      if (!hasRoom) return false;
      try {
        const putting = this.#tree.put(bucket, new Map([[shareNumber, content]]));
        if (!await this.#observer.watch("write", putting)) return false;
        // The statistics count the three steps that it stands for.
        for (const step of ["allocate", "close"] as const) this.#observer.watch(step, putting);
        this.#observer.added(content.length);
        return true;
      } finally {
        space.release(content.length);
        space.finish(content.length);
      }
    });
  }

  /** A disk that was full or read-only at the start is tried again each time. */
  async #takesShares(): Promise<boolean> {
    return !this.#options.readonly && await this.#tree.prepare().then(() => true, (error) => {
      // A disk that has stalled or gone must not pass for a full one.
      if (error instanceof TahoeError) throw error;
      return false;
    });
  }

  async #damagedIn(bucket: string, content: BucketContent): Promise<number[]> {
    const marked = await this.marks.confirm(bucket);
    return sharesOfKind(content, "immutable")
      .filter((n) => marked.includes(n) || isCutShort(content.shares.get(n)));
  }

  async #inBucket<Result>(
    storageIndex: StorageIndex,
    action: string,
    signal: AbortSignal | undefined,
    task: (bucket: string) => Promise<Result>,
  ): Promise<Result> {
    if (this.#isClosed) throw new TahoeError("unreachable", "the storage server has stopped");
    const bucket = bucketOf(storageIndex);
    return await this.#buckets.take(bucket, () => {
      signal?.throwIfAborted();
      return this.#tree.journal.catchUp(bucket).then(() => task(bucket)).catch((error) => {
        throw diskFailure(`${action} of ${bucket}`, error);
      });
    });
  }

  #opened(bucket: string, content: BucketContent, grant: Grant): OpenBucket {
    const { tubId, clock } = this.#options;
    return {
      tree: this.#tree,
      space: this.#space,
      tubId,
      bucket,
      content,
      grant,
      now: clock.now(),
      isBeingRead: this.#readers.values().some((other) => other === bucket),
    };
  }

  async #addLease(bucket: string, content: BucketContent, lease: LeaseSecrets): Promise<void> {
    const grant = grantLease(lease, 1, this.#options.clock.now());
    await leaseAll(this.#opened(bucket, content, grant), this.#log);
  }
}

function sharesOfKind(content: BucketContent, kind: ShareKind): number[] {
  return [...content.shares].filter(([, header]) => header.kind === kind).map(([number]) => number);
}

function kindConflict(bucket: string, holder: string): TahoeError {
  return new TahoeError("conflict", `storage index ${bucket} belongs to ${holder} file`);
}
