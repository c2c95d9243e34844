// Makes many small changes durable with one sync. A change is recorded here first, and then made to
// its share's own file, which a later checkpoint syncs. See docs/internals/storage.md.

import { dirname, join } from "node:path";
import type { Clock } from "../../../../base/clock.ts";
import { messageOf, TahoeError } from "../../../../base/errors.ts";
import { forEachAtOnce } from "../../../../base/limiter.ts";
import type { Log } from "../../../../base/log.ts";
import { Turns } from "../../../../base/turns.ts";
import { CHECKPOINT_MILLISECONDS, CHECKPOINT_SIZE, MAX_JOURNAL_SIZE } from "../../limits.ts";
import type { JournalRecord } from "./format.ts";
import { replay, type Shares } from "./replay.ts";
import { isMarker, unlessGone, Volume } from "./volume.ts";

/** From this many on, one sync of the file system costs less, though it waits for other programs too. */
const MANY_BUCKETS = 32;
const SYNCS_AT_ONCE = 8;

export class Journal {
  readonly #shares: Shares;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #directories: { journal: string; incoming: string };
  /** Oldest first. */
  readonly #volumes: Volume[] = [];
  readonly #checkpoints = new Turns();
  #current?: Volume;
  #lastNumber = 0;
  #loading?: Promise<void>;
  /** Why the share files cannot be trusted to have what the volumes have. */
  #doubt?: "crash" | "failure";
  #cancelCheckpoint?: () => void;
  #isOpen = false;

  constructor(shares: Shares, clock: Clock, log: Log) {
    this.#shares = shares;
    this.#clock = clock;
    this.#log = log;
    const journal = join(dirname(shares.directory), "journal");
    this.#directories = { journal, incoming: shares.incoming };
  }

  /**
   * Runs `change` once its records are durable. False, with nothing changed, if the journal cannot
   * take them. A change `isInPlace` if its failure can leave a share neither old nor new.
   */
  async commit(
    records: readonly JournalRecord[],
    change: () => Promise<void>,
    isInPlace = false,
  ): Promise<boolean> {
    const weight = this.#volumes.reduce((sum, volume) => sum + volume.weight, 0);
    if (!this.#isOpen || this.#doubt || weight >= MAX_JOURNAL_SIZE) return false;
    const volume = this.#current ??= this.#addVolume(++this.#lastNumber);
    volume.note(records);
    const committing = volume.commits.share(async () => {
      const isDurable = await volume.append(records).then(() => true, () => false);
      if (!isDurable) return false;
      await change().catch((error) => {
        if (isInPlace) this.#doubt = "failure";
        throw error;
      });
      return true;
    });
    if (volume.weight >= CHECKPOINT_SIZE) this.#checkpointOrWarn();
    else this.#checkpointLater();
    let isMade = false;
    try {
      return isMade = await committing;
    } finally {
      // A crash must not bring about a change that was refused.
      if (!isMade) await this.checkpoint().catch(() => {});
    }
  }

  /** Replays what a crash left, and says if there was any. It takes no record before that. */
  async recover(): Promise<boolean> {
    await this.load();
    const wasLeft = this.#volumes.length > 0;
    await this.checkpoint();
    const { disk, incoming } = this.#shares;
    for (const name of (await disk.list(incoming)).filter(isMarker)) {
      await disk.remove(join(incoming, name));
    }
    this.#isOpen = true;
    return wasLeft;
  }

  /** How many buckets have changes that are not known to be durable in their own files. */
  get backlog(): number {
    return new Set(this.#volumes.flatMap(({ shares }) => [...shares.keys()])).size;
  }

  /** Call it before reading a bucket, whose files may be behind what was acknowledged. */
  async catchUp(bucket: string): Promise<void> {
    if (this.#doubt) await this.release(bucket);
  }

  /** Call it before any other change to a bucket, which a replay would otherwise undo. */
  async release(bucket: string): Promise<void> {
    await this.load();
    if (this.#volumes.some(({ replaced }) => replaced.has(bucket))) await this.checkpoint();
  }

  /** Makes every change so far durable in its share's own file, and removes its record. */
  async checkpoint(): Promise<void> {
    this.#current = undefined;
    await this.load();
    await this.#checkpoints.take(async () => {
      const volumes = this.#volumes.filter((volume) => volume !== this.#current);
      try {
        if (volumes.length > 0) await this.#retire(volumes);
      } finally {
        this.#cancelCheckpoint?.();
        this.#cancelCheckpoint = undefined;
        if (this.#volumes.length > 0) this.#checkpointLater();
      }
    });
  }

  /** What cannot be synced now stays in the journal, for the next start. */
  async close(): Promise<void> {
    this.#isOpen = false;
    await this.#checkpointOrWarn();
    for (const volume of this.#volumes) volume.unwatch();
  }

  async #retire(volumes: readonly Volume[]): Promise<void> {
    const { disk } = this.#shares;
    for (const volume of volumes) await volume.settled();
    const isReplayed = this.#doubt !== undefined;
    // Replaying some volumes would undo the later ones.
    if (isReplayed && volumes.length < this.#volumes.length) {
      this.#current = undefined;
      return await this.#retire([...this.#volumes]);
    }
    // It may come back, and its records with it.
    if (!await disk.stat(dirname(this.#directories.journal))) {
      throw new TahoeError("io", "the server's storage directory has gone");
    }
    if (isReplayed) {
      await volumes[0].watch();
      await replay(this.#shares, volumes, this.#doubt === "failure", this.#log);
    }
    try {
      await this.#sync(volumes);
    } catch (error) {
      // The kernel may have dropped what it could not write, and would not say so a second time.
      this.#doubt = "failure";
      throw error;
    }
    // A change in a later volume may have failed meanwhile.
    if (isReplayed) this.#doubt = undefined;
    // In order, so that a crash never leaves a record without those that follow it.
    for (const volume of volumes) {
      await volume.remove();
      this.#volumes.shift();
    }
  }

  async #sync(volumes: readonly Volume[]): Promise<void> {
    const { disk, directory } = this.#shares;
    const buckets = volumes.flatMap(({ shares }) => [...shares]);
    if (buckets.length >= MANY_BUCKETS && await volumes[0].syncWhole()) return;
    const [files, directories] = [new Set<string>(), new Set<string>()];
    for (const [bucket, shareNumbers] of buckets) {
      for (const shareNumber of shareNumbers) files.add(this.#shares.pathOf(bucket, shareNumber));
      if (!volumes.some(({ replaced }) => replaced.has(bucket))) continue;
      const path = dirname(this.#shares.pathOf(bucket, 0));
      directories.add(path).add(dirname(path)).add(directory);
    }
    await forEachAtOnce([...files, ...directories], SYNCS_AT_ONCE, async (path) => {
      const info = await disk.stat(path);
      if (!info || info.isFile !== files.has(path)) return;
      if (!info.isFile) return await disk.syncDirectory(path).catch(unlessGone);
      using file = await disk.open(path, "update").catch(unlessGone);
      await file?.sync();
    });
  }

  /** Finds what an earlier run left. */
  load(): Promise<void> {
    return this.#loading ??= this.#findVolumes().catch((error) => {
      this.#volumes.length = 0;
      this.#loading = undefined;
      throw error;
    });
  }

  async #findVolumes(): Promise<void> {
    const [{ disk }, { journal }] = [this.#shares, this.#directories];
    if (!await disk.stat(journal)) return;
    // A volume that a killed process had just removed could otherwise come back, and undo later changes.
    await disk.syncDirectory(journal);
    const names = await disk.list(journal);
    const numbers = names.filter((name) => /^[1-9]\d{0,14}$/.test(name)).map(Number);
    for (const number of numbers.sort((a, b) => a - b)) {
      const volume = this.#addVolume(this.#lastNumber = number);
      volume.note((await volume.read()).filter((record) => record !== "gap"));
      this.#doubt = "crash";
    }
  }

  #addVolume(number: number): Volume {
    this.#volumes.push(new Volume(this.#shares.disk, this.#directories, number));
    return this.#volumes.at(-1)!;
  }

  #checkpointLater(): void {
    if (!this.#isOpen) return;
    this.#cancelCheckpoint ??= this.#clock.after(
      CHECKPOINT_MILLISECONDS,
      () => this.#checkpointOrWarn(),
    );
  }

  #checkpointOrWarn(): Promise<void> {
    return this.checkpoint().catch((error) => {
      this.#log("warning", `cannot sync the shares in the journal: ${messageOf(error)}`);
    });
  }
}
