// Whether all that lies on the disk from earlier is known to be durable. A process that was killed,
// another program or a failed change may each have left something that is not.

import type { Disk } from "./disk.ts";

export class FirstSync {
  readonly #disk: Disk;
  readonly #directory: string;
  #attempt?: { isDone: boolean };
  #running: Promise<unknown> = Promise.resolve();

  constructor(disk: Disk, directory: string) {
    this.#disk = disk;
    this.#directory = directory;
  }

  /** The first call starts a sync of the file system, which nobody waits for. */
  isDone(): boolean {
    if (this.#attempt) return this.#attempt.isDone;
    const attempt: { isDone: boolean } = this.#attempt = { isDone: false };
    this.#running = this.#running.then(async () => {
      using whole = await this.#disk.openWholeSync(this.#directory);
      await whole?.sync();
      attempt.isDone = whole !== undefined;
    }).catch(() => {});
    return false;
  }

  forget(): void {
    this.#attempt = undefined;
  }
}
