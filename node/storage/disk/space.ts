import type { Disk } from "./disk.ts";

/** Free space, less what the operator reserved and what unfinished writes were promised. */
export class Space {
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #reserved: number;
  #promised = 0;
  #everReleased = 0;

  constructor(disk: Disk, directory: string, reserved: number) {
    this.#disk = disk;
    this.#directory = directory;
    this.#reserved = reserved;
  }

  async available(): Promise<number> {
    return (await this.#measure())();
  }

  /** Sets `bytes` aside if there is room. Release them as they are written, or given up. */
  async claim(bytes: number): Promise<boolean> {
    const available = await this.#measure();
    if (bytes > available()) return false;
    this.#promised += bytes;
    return true;
  }

  release(bytes: number): void {
    this.#promised -= bytes;
    this.#everReleased += bytes;
  }

  // The function is called in the same tick as the promise is made, so no byte is promised twice.
  // What was written while the disk was being asked may be missing from its answer.
  async #measure(): Promise<() => number> {
    const releasedBefore = this.#everReleased;
    const free = await this.#disk.freeSpace(this.#directory);
    return () =>
      Math.max(0, free - this.#reserved - this.#promised - (this.#everReleased - releasedBefore));
  }
}
