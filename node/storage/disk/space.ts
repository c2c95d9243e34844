import type { Clock } from "../../../base/clock.ts";
import type { Disk } from "./disk.ts";
import type { Usage } from "./usage.ts";

const RECENT_MILLISECONDS = 1000;
const AMPLE_ROOM = 8 * 2 ** 30;

export interface SizeLimit {
  readonly bytes: number;
  readonly usage: Usage;
}

/** The room on the disk and under the size limit, less what unfinished writes were promised. */
export class Space {
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #reserved: number;
  readonly #clock: Clock;
  readonly #limit?: SizeLimit;
  #promised = 0;
  #everReleased = 0;
  /** Whole claims, written or not: a temporary file is not in the usage. */
  #unfinished = 0;
  #last?: { onDisk: () => number; time: number };
  #measuring?: Promise<() => number>;

  constructor(disk: Disk, directory: string, reserved: number, clock: Clock, limit?: SizeLimit) {
    this.#clock = clock;
    this.#disk = disk;
    this.#directory = directory;
    this.#reserved = reserved;
    this.#limit = limit;
  }

  get sizeLimit(): number {
    return this.#limit?.bytes ?? Infinity;
  }

  /** Too high while the usage is being counted: clients remember a server that says it is full. */
  get underLimit(): number {
    if (!this.#limit) return Infinity;
    return Math.max(0, this.#limit.bytes - this.#limit.usage.bytes - this.#unfinished);
  }

  async onDisk(): Promise<number> {
    return (await this.#measure())();
  }

  async available(): Promise<number> {
    return Math.min(await this.onDisk(), this.underLimit);
  }

  /** Whether the disk has this much beyond what is reserved and promised. */
  async hasSpare(bytes: number): Promise<boolean> {
    return (this.#recentMeasure(bytes) ?? await this.#measure())() >= bytes;
  }

  /** False while it is not known what the size limit leaves. It waits a while for that. */
  async isKnown(): Promise<boolean> {
    return await this.#limit?.usage.counted(this.#clock) ?? true;
  }

  /**
   * Sets `bytes` aside if there is room. Release them as they are written, or given up, and
   * `finish` once the share is in its place or dropped.
   */
  async claim(bytes: number): Promise<boolean> {
    if (this.#limit?.usage.isCounted === false) return false;
    const onDisk = this.#recentMeasure(bytes) ?? await this.#measure();
    if (bytes > Math.min(onDisk(), this.underLimit)) return false;
    this.#promised += bytes;
    this.#unfinished += bytes;
    return true;
  }

  release(bytes: number): void {
    this.#promised -= bytes;
    this.#everReleased += bytes;
  }

  finish(claimed: number): void {
    this.#unfinished -= claimed;
  }

  /** Only while there is so much room that no other program can have taken it since. */
  #recentMeasure(bytes: number): (() => number) | undefined {
    if (!this.#last || this.#clock.monotonic() - this.#last.time >= RECENT_MILLISECONDS) return;
    return this.#last.onDisk() - bytes >= AMPLE_ROOM ? this.#last.onDisk : undefined;
  }

  // The function is called in the same tick as the promise is made, so no byte is promised twice.
  // What was written while the disk was being asked may be missing from its answer.
  #measure(): Promise<() => number> {
    return this.#measuring ??= this.#askDisk().finally(() => this.#measuring = undefined);
  }

  async #askDisk(): Promise<() => number> {
    const releasedBefore = this.#everReleased;
    const free = await this.#disk.freeSpace(this.#directory);
    const onDisk = (): number =>
      Math.max(0, free - this.#reserved - this.#promised - (this.#everReleased - releasedBefore));
    this.#last = { onDisk, time: this.#clock.monotonic() };
    return onDisk;
  }
}
