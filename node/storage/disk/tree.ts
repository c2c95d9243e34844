// The directories under `shares/`, and the one way in which a file enters them.

import { dirname, join, sep } from "node:path";
import type { Clock } from "../../../base/clock.ts";
import type { StoredLease } from "../../../core/containers/lease.ts";
import { toBase32 } from "../../../core/base32.ts";
import { isKind, messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import { KEY_SIZE, type StorageIndex } from "../../../core/keys.ts";
import type { Log } from "../../../base/log.ts";
import { allFinished } from "../../../base/turns.ts";
import { type Disk, diskFailure, type DiskFile } from "./disk.ts";
import { checkLength, MAX_JOURNAL_SIZE, MAX_SHARE_NUMBER } from "../limits.ts";
import { type Header, isCutShort, openShareFile, type ShareFile } from "./share_file.ts";
import { FirstSync } from "./first_sync.ts";
import { Journal } from "./journal/journal.ts";
import type { JournalRecord, Patch, ShareRecord } from "./journal/format.ts";
import { applyPatches } from "./journal/replay.ts";
import { isMarker } from "./journal/volume.ts";
import { expiryField, mayTear } from "./leases.ts";
import type { Space } from "./space.ts";
import type { Usage } from "./usage.ts";

/** Damage is logged once for each file, for as many files as this at a time. */
const MAX_REMEMBERED_DAMAGE = 1000;
/** Forgetting one costs only a sync that was not needed. */
const MAX_SETTLED_BUCKETS = 4096;

/** A bucket is the directory of one storage index. This is its name. */
export function bucketOf(storageIndex: StorageIndex): string {
  checkLength("the storage index", storageIndex, KEY_SIZE);
  return toBase32(storageIndex);
}

export interface BucketContent {
  /** In order of share number. */
  readonly shares: ReadonlyMap<number, Header>;
  /** Files that are named like shares, with why they cannot be served. */
  readonly unusable: ReadonlyMap<number, TahoeError>;
}

/** A file under `incoming/`, where no reader looks. */
export interface TempFile {
  readonly path: string;
  readonly file: DiskFile;
}

/** Callers see to it that calls for one bucket do not overlap. */
export class ShareTree {
  readonly disk: Disk;
  readonly directory: string;
  /** Set while a size limit needs it. */
  usage?: Usage;
  readonly incoming: string;
  readonly journal: Journal;
  readonly #space: Space;
  readonly #log: Log;
  /** At most 1,024, and the store never removes one. */
  readonly #durablePrefixes = new Set<string>();
  /** Buckets whose own name, and every name in them, this process has seen reach the disk. */
  readonly #settled = new Set<string>();
  readonly #loggedDamage = new Set<string>();
  readonly #firstSync: FirstSync;
  #tempCount = 0;
  #prepared?: Promise<void>;
  /** What was found missing, until it is back and durable. */
  #missing?: string;
  #restoring?: Promise<void>;

  constructor(disk: Disk, directory: string, space: Space, clock: Clock, log: Log) {
    this.#space = space;
    this.disk = disk;
    this.directory = directory;
    this.incoming = join(directory, "incoming");
    this.#log = log;
    this.journal = new Journal(this, clock, log);
    this.#firstSync = new FirstSync(disk, directory);
  }

  /** Makes the directories if they are missing. Once, it throws away what an earlier run left. */
  async prepare(): Promise<void> {
    await (this.#prepared ??= this.#prepare().catch((error) => {
      this.#prepared = undefined;
      throw error;
    }));
    if (await this.disk.stat(this.incoming) && !this.#missing) return;
    await (this.#restoring ??= this.#restore().finally(() => this.#restoring = undefined));
  }

  async #restore(): Promise<void> {
    const storage = dirname(this.directory);
    this.#durablePrefixes.clear();
    this.#settled.clear();
    // More likely a disk that is not mounted than one that was emptied, so it is not made again.
    if (!await this.disk.stat(storage)) {
      const hint = "put it back or mount its disk, or restart the server to begin with no shares";
      if (this.#missing !== storage) this.#log("error", `${storage} has gone; ${hint}`);
      this.#missing = storage;
      throw new TahoeError("io", "the server's storage directory has gone", { hint });
    }
    this.#missing ??= await this.disk.stat(this.directory) ? this.incoming : this.directory;
    await this.#makeDirectories();
    // The journal's file may have gone too.
    await this.journal.checkpoint();
    this.#log("warning", `${this.#missing} had gone, and is there again; taking shares`);
    this.#missing = undefined;
    this.usage?.recount();
  }

  async #prepare(): Promise<void> {
    await this.journal.load();
    for (const name of await this.disk.list(this.incoming)) {
      if (!isMarker(name)) await this.disk.remove(join(this.incoming, name), { recursive: true });
    }
    await this.#makeDirectories();
    if (await this.journal.recover()) this.usage?.recount();
  }

  async #makeDirectories(): Promise<void> {
    const parents = [];
    for (let path = this.incoming; !await this.disk.stat(path); path = dirname(path)) {
      if (path === dirname(path)) break;
      parents.push(dirname(path));
    }
    await this.disk.makeDirectory(this.incoming);
    // An earlier run may have made these two and stopped before it synced them.
    const changed = new Set([...parents, this.directory, dirname(this.directory)]);
    await allFinished([...changed].map((path) => this.disk.syncDirectory(path)));
  }

  pathOf(bucket: string, shareNumber: number): string {
    return `${this.#directoryOf(bucket)}${sep}${shareNumber}`;
  }

  /** Undefined if there is no such file. */
  async open(bucket: string, shareNumber: number): Promise<ShareFile | undefined> {
    const path = this.pathOf(bucket, shareNumber);
    try {
      const share = await openShareFile(this.disk, path);
      if (isCutShort(share?.header)) {
        this.#logDamage(path, `${path} is cut short; it is served until a repair replaces it`);
      }
      return share;
    } catch (error) {
      const action = `read share ${shareNumber} of ${bucket}`;
      this.#logDamage(path, `cannot serve ${path}: ${messageOf(error)}`);
      if (!isKind(error, "corrupt")) throw diskFailure(action, error);
      throw new TahoeError("corrupt", `cannot ${action}: ${error.message}`, {
        hint: "a repair of its file can store the share again",
      });
    }
  }

  /** `visit` sees each share while it is open. */
  async survey(
    bucket: string,
    visit?: (shareNumber: number, share: ShareFile) => Promise<void>,
  ): Promise<BucketContent> {
    const shareNumbers = (await this.disk.list(this.#directoryOf(bucket)))
      .filter((name) => /^(0|[1-9]\d*)$/.test(name)).map(Number)
      .filter((number) => number <= MAX_SHARE_NUMBER).sort((a, b) => a - b);
    const shares = new Map<number, Header>();
    const unusable = new Map<number, TahoeError>();
    for (const shareNumber of shareNumbers) {
      try {
        using share = await this.open(bucket, shareNumber);
        if (!share) continue;
        await visit?.(shareNumber, share);
        shares.set(shareNumber, share.header);
      } catch (error) {
        if (!isKind(error, "corrupt", "io")) throw error;
        // A shortage in this process says nothing about the file.
        if (["EMFILE", "ENFILE", "ENOMEM"].includes(systemCodeOf(error.cause) ?? "")) throw error;
        unusable.set(shareNumber, error);
      }
    }
    return { shares, unusable };
  }

  async createTempFile(label: string): Promise<TempFile> {
    await this.prepare();
    const path = this.#tempPath(label);
    return { path, file: await this.disk.open(path, "create") };
  }

  /** Never fails: what cannot be removed now is removed at the next start. */
  async discard(temp: Partial<TempFile> & { path: string }): Promise<void> {
    temp.file?.[Symbol.dispose]();
    await this.disk.remove(temp.path).catch((error) => {
      if (systemCodeOf(error) === "ENOENT") return;
      this.#log("warning", `cannot remove ${temp.path}: ${messageOf(error)}`);
    });
  }

  /**
   * Stores small share files by way of the journal, and is durable once it resolves. False, with
   * nothing changed, if the journal does not take them. The caller has prepared the tree.
   */
  async put(bucket: string, contents: ReadonlyMap<number, Uint8Array>): Promise<boolean> {
    if (!await this.#mayJournal()) return false;
    const records = recordsOf(bucket, contents);
    const temps = new Map<number, { path: string }>();
    try {
      for (const { shareNumber, content } of records) {
        const path = this.#tempPath(bucket);
        temps.set(shareNumber, { path });
        await this.disk.writeFile(path, content);
      }
      if (!await this.journal.commit(records, () => this.#moveIn(bucket, temps))) return false;
      temps.clear();
      return true;
    } finally {
      for (const temp of temps.values()) await this.discard(temp);
    }
  }

  /** Like `put`, and cheaper, for shares that exist and do not shrink. Nobody may have them open. */
  async overwrite(bucket: string, contents: ReadonlyMap<number, Uint8Array>): Promise<boolean> {
    const records = recordsOf(bucket, contents);
    for (const { shareNumber, content } of records) {
      const info = await this.disk.stat(this.pathOf(bucket, shareNumber));
      if (!info || info.size > content.length) return false;
    }
    return await this.#commitInPlace(bucket, records, async () => {
      for (const [n, content] of contents) {
        await this.disk.patch(this.pathOf(bucket, n), 0, content);
      }
    });
  }

  /** Like `put`, for changes to a small part of large files. Nobody may have them open. */
  async patch(bucket: string, patches: ReadonlyMap<number, readonly Patch[]>): Promise<boolean> {
    await this.#settle(bucket);
    const records = [...patches].flatMap(([shareNumber, some]) =>
      some.map((patch) => ({ bucket, shareNumber, ...patch }))
    );
    return await this.#commitInPlace(bucket, records, async () => {
      for (const [n, some] of patches) await applyPatches(this.disk, this.pathOf(bucket, n), some);
    });
  }

  /** Like `put`, for a later expiry of a lease that a share has. */
  async renew(
    bucket: string,
    shareNumber: number,
    lease: StoredLease,
    expiry: number,
  ): Promise<boolean> {
    if (mayTear(lease) || !await this.#mayJournal()) return false;
    // The journal cannot bring back a share or a lease that an earlier run left unsynced.
    if (!this.#firstSync.isDone()) return false;
    const record = {
      bucket,
      shareNumber,
      renew: lease.renew,
      expiry: Math.max(expiry, lease.expiry),
    };
    const path = this.pathOf(bucket, shareNumber);
    return await this.journal.commit([record], () => {
      return this.disk.patch(path, lease.expiryPosition, expiryField(record.expiry));
    });
  }

  /** Lets `change` write to a share where it lies. It has to sync what it writes. */
  update<Result>(
    bucket: string,
    shareNumber: number,
    change: (file: DiskFile) => Promise<Result>,
  ): Promise<Result> {
    return this.#unjournaled(bucket, async () => {
      await this.#settle(bucket);
      using file = await this.disk.open(this.pathOf(bucket, shareNumber), "update");
      return await this.#resizing(bucket, () => change(file));
    });
  }

  /** Puts temporary files, already synced and closed, in the place of shares. Durable once it resolves. */
  install(bucket: string, temps: ReadonlyMap<number, Pick<TempFile, "path">>): Promise<void> {
    return this.#unjournaled(bucket, async () => {
      const isLinked = this.#settled.delete(bucket) &&
        await this.disk.stat(this.#directoryOf(bucket)) !== undefined;
      if (!isLinked) await this.prepare();
      await this.#moveIn(bucket, temps);
      await this.#syncNames(bucket, isLinked);
    });
  }

  /** Durable once it resolves, and so is any earlier removal that was interrupted. */
  remove(bucket: string, shareNumbers: readonly number[]): Promise<void> {
    const take = (path: string) => this.disk.remove(path);
    return this.#unjournaled(bucket, () => this.#takeOut(bucket, shareNumbers, take));
  }

  /** The new name is durable before the loss of the old one is made so. */
  moveOut(bucket: string, shareNumber: number, target: string): Promise<void> {
    const take = async (path: string): Promise<void> => {
      await this.disk.rename(path, target);
      await this.disk.syncDirectory(dirname(target));
      this.#log("warning", `${path} was moved to ${target}`);
    };
    return this.#unjournaled(bucket, () => this.#takeOut(bucket, [shareNumber], take));
  }

  /** Runs a change to the size of what a bucket holds. */
  #resizing<Result>(bucket: string, change: () => Promise<Result>): Promise<Result> {
    return this.usage ? this.usage.track(bucket, change) : change();
  }

  async #commitInPlace(
    bucket: string,
    records: readonly JournalRecord[],
    change: () => Promise<void>,
  ): Promise<boolean> {
    return await this.#mayJournal() &&
      await this.journal.commit(records, () => this.#resizing(bucket, change), true);
  }

  /** The journal takes no room that a share could want. */
  #mayJournal(): Promise<boolean> {
    return this.#space.hasSpare(2 * MAX_JOURNAL_SIZE).catch(() => false);
  }

  async #unjournaled<Result>(bucket: string, change: () => Promise<Result>): Promise<Result> {
    await this.journal.release(bucket);
    try {
      return await change();
    } catch (error) {
      this.#firstSync.forget();
      throw error;
    }
  }

  async #moveIn(bucket: string, temps: ReadonlyMap<number, { path: string }>): Promise<void> {
    const directory = this.#directoryOf(bucket);
    try {
      await this.disk.makeDirectory(directory);
      await this.#resizing(bucket, async () => {
        for (const [shareNumber, temp] of temps) {
          await this.disk.rename(temp.path, this.pathOf(bucket, shareNumber));
        }
      });
    } catch (error) {
      await this.#removeIfEmpty(directory);
      throw error;
    }
  }

  #tempPath(label: string): string {
    return `${this.incoming}${sep}${label}.${this.#tempCount++}`;
  }

  async #takeOut(
    bucket: string,
    shareNumbers: readonly number[],
    take: (path: string) => Promise<void>,
  ): Promise<void> {
    const directory = this.#directoryOf(bucket);
    if (!await this.disk.stat(directory)) return;
    const wasSettled = this.#settled.delete(bucket);
    await this.#resizing(bucket, async () => {
      for (const path of shareNumbers.map((shareNumber) => this.pathOf(bucket, shareNumber))) {
        await take(path);
      }
    });
    await this.disk.syncDirectory(directory);
    const isGone = await this.#removeIfEmpty(directory);
    if (wasSettled && !isGone) this.#settled.add(bucket);
  }

  /** That a share is there does not show that whoever put it there lived to sync its name. */
  async #settle(bucket: string): Promise<void> {
    if (!this.#settled.has(bucket)) await this.#syncNames(bucket, false);
  }

  async #syncNames(bucket: string, isLinked: boolean): Promise<void> {
    const directory = this.#directoryOf(bucket);
    const prefix = dirname(directory);
    const changed = isLinked ? [directory] : [directory, prefix];
    if (!this.#durablePrefixes.has(prefix)) changed.push(this.directory);
    await allFinished(changed.map((path) => this.disk.syncDirectory(path)));
    this.#durablePrefixes.add(prefix);
    if (this.#settled.size >= MAX_SETTLED_BUCKETS) this.#settled.clear();
    this.#settled.add(bucket);
  }

  #logDamage(path: string, message: string): void {
    if (this.#loggedDamage.size >= MAX_REMEMBERED_DAMAGE) this.#loggedDamage.clear();
    if (!this.#loggedDamage.has(path)) this.#log("error", message);
    this.#loggedDamage.add(path);
  }

  #directoryOf(bucket: string): string {
    return `${this.directory}${sep}${bucket.slice(0, 2)}${sep}${bucket}`;
  }

  // An empty bucket that stays does no harm, so a failure here is not one of the caller's.
  async #removeIfEmpty(directory: string): Promise<boolean> {
    const info = await this.disk.stat(directory).catch(() => undefined);
    if (!info || info.isFile) return false;
    return await this.disk.remove(directory).then(() => true, () => false);
  }
}

function recordsOf(bucket: string, contents: ReadonlyMap<number, Uint8Array>): ShareRecord[] {
  return [...contents].map(([shareNumber, content]) => ({ bucket, shareNumber, content }));
}
