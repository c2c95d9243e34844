// One file of the journal. Records that come while a group is being synced form the next group.

import { dirname, join } from "node:path";
import { concat, NO_BYTES, randomBytes } from "../../../../base/bytes.ts";
import { systemCodeOf } from "../../../../base/errors.ts";
import type { WholeSync } from "../../../../base/system/whole_sync.ts";
import { allFinished, Turns } from "../../../../base/turns.ts";
import type { Disk } from "../disk.ts";
import {
  decodeJournal,
  encodeFrame,
  JOURNAL_HEADING,
  type JournalRecord,
  MARK_SIZE,
} from "./format.ts";

/** A record counts as at least this, since it also leaves a file to be synced. */
const LEAST_WEIGHT = 1024;

export class Volume {
  /** The shares that its records change, by bucket. */
  readonly shares: Map<string, Set<number>> = new Map();
  /** The buckets in which replaying it would overwrite a share's data. */
  readonly replaced: Set<string> = new Set();
  /** Each commit shares a turn until its change is made. */
  readonly commits: Turns = new Turns();
  weight = 0;
  /** Nothing is known of the file's end any more, so it takes no further record. */
  hasFailed = false;

  readonly #disk: Disk;
  readonly #path: string;
  /** Every other program that runs on the directory empties `incoming/`, and so removes this. */
  readonly #marker: string;
  readonly #mark = randomBytes(MARK_SIZE);
  readonly #groups = new Turns();
  #next?: { readonly records: JournalRecord[]; readonly synced: Promise<void> };
  #wholeSync?: WholeSync;
  #size = 0;

  constructor(disk: Disk, directories: { journal: string; incoming: string }, number: number) {
    this.#disk = disk;
    this.#path = join(directories.journal, String(number));
    this.#marker = join(directories.incoming, `journal.${number}`);
  }

  note(records: readonly JournalRecord[]): void {
    for (const record of records) {
      const { bucket, shareNumber } = record;
      this.shares.set(bucket, (this.shares.get(bucket) ?? new Set<number>()).add(shareNumber));
      const data = "content" in record ? record.content : "bytes" in record && record.bytes;
      if (data) this.replaced.add(bucket);
      this.weight += Math.max(LEAST_WEIGHT, data ? data.length : 0);
    }
  }

  /** Durable once it resolves. */
  append(records: readonly JournalRecord[]): Promise<void> {
    this.#next ??= { records: [], synced: this.#groups.take(() => this.#writeGroup()) };
    this.#next.records.push(...records);
    return this.#next.synced;
  }

  async read(): Promise<(JournalRecord | "gap")[]> {
    const info = await this.#disk.stat(this.#path);
    if (!info) return [];
    using file = await this.#disk.open(this.#path, "read");
    return decodeJournal(await file.read(0, new Uint8Array(info.size)));
  }

  /** Whether another program may have changed shares since this was written. */
  async isContested(): Promise<boolean> {
    return !await this.#disk.stat(this.#marker);
  }

  /** Resolves once the changes of all its records have been made, or have failed. */
  settled(): Promise<void> {
    return this.commits.take(() => {});
  }

  /** Call it before its changes are made, so that `syncWhole` hears of any that is lost. */
  async watch(): Promise<void> {
    this.unwatch();
    this.#wholeSync = await this.#disk.openWholeSync(dirname(this.#marker));
  }

  unwatch(): void {
    this.#wholeSync?.[Symbol.dispose]();
    this.#wholeSync = undefined;
  }

  /** False if the file system cannot be synced as a whole. */
  async syncWhole(): Promise<boolean> {
    await this.#wholeSync?.sync();
    return this.#wholeSync !== undefined;
  }

  /** Durable once it resolves. */
  async remove(): Promise<void> {
    this.unwatch();
    await this.#disk.remove(this.#path).catch(unlessGone);
    await this.#disk.syncDirectory(dirname(this.#path)).catch(unlessGone);
    await this.#disk.remove(this.#marker).catch(unlessGone);
  }

  async #writeGroup(): Promise<void> {
    const frame = encodeFrame(this.#mark, this.#next!.records);
    this.#next = undefined;
    if (this.hasFailed) throw new Error("an earlier write to the journal failed");
    try {
      if (this.#size === 0) await this.#create();
      const bytes = this.#size === 0 ? concat([JOURNAL_HEADING, frame]) : frame;
      await this.#disk.patch(this.#path, this.#size, bytes, true);
      this.#size += bytes.length;
    } catch (error) {
      this.hasFailed = true;
      throw error;
    }
  }

  async #create(): Promise<void> {
    const [disk, directory] = [this.#disk, dirname(this.#path)];
    await disk.writeFile(this.#marker, NO_BYTES);
    await disk.makeDirectory(directory);
    await disk.writeFile(this.#path, NO_BYTES);
    const changed = [dirname(this.#marker), directory, dirname(directory)];
    await allFinished([this.watch(), ...changed.map((path) => disk.syncDirectory(path))]);
  }
}

export function isMarker(name: string): boolean {
  return /^journal\.\d+$/.test(name);
}

export function unlessGone(error: unknown): undefined {
  if (systemCodeOf(error) !== "ENOENT") throw error;
}
