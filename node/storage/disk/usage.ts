// The size of all share files, for `sizelimit`. It is counted in the background at every start,
// so no crash and no other program can leave it wrong, and kept up with every change.

import { join } from "node:path";
import { forEachAtOnce } from "../../../base/limiter.ts";
import { type Clock, settlesWithin } from "../../../base/clock.ts";
import { messageOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import type { Disk } from "./disk.ts";

/** How long a write waits for the count, before it is refused. */
const COUNT_WAIT_MILLISECONDS = 10_000;
/** A slow disk answers many questions at once sooner than one after another. */
const BUCKETS_AT_ONCE = 16;

export class Usage {
  readonly #disk: Disk;
  readonly #directory: string;
  readonly #log: Log;
  #counting: Promise<void>;
  readonly #countedPrefixes = new Set<string>();
  /** By prefix, then by bucket: the counts begun, in prefixes that are not yet done. */
  readonly #begun = new Map<string, Map<string, Promise<void>>>();
  #bytes = 0;
  #failures = 0;
  #isCounted = false;
  #isStopped = false;

  constructor(disk: Disk, directory: string, log: Log) {
    this.#disk = disk;
    this.#directory = directory;
    this.#log = log;
    this.#counting = this.#countAll();
  }

  /** Too low until `isCounted`. */
  get bytes(): number {
    return this.#bytes;
  }

  get isCounted(): boolean {
    return this.#isCounted;
  }

  /** False if the count takes too long. */
  async counted(clock: Clock): Promise<boolean> {
    if (!this.#isCounted) await settlesWithin(clock, COUNT_WAIT_MILLISECONDS, this.#counting);
    return this.#isCounted;
  }

  /** Every change to a bucket goes through here, one at a time. */
  async track<Result>(bucket: string, change: () => Promise<Result>): Promise<Result> {
    await this.#countOnce(bucket);
    const before = await this.#sizeOf(bucket);
    try {
      return await change();
    } finally {
      const after = await this.#sizeOf(bucket).catch(this.#passOver(before));
      this.#bytes += after - before;
    }
  }

  /** For when files may have gone without the store's doing. */
  recount(): void {
    const restart = (): Promise<void> => {
      this.#bytes = 0;
      this.#isCounted = false;
      return this.#countAll();
    };
    this.#counting = this.#isCounted ? restart() : this.#counting.then(restart);
  }

  stop(): Promise<void> {
    this.#isStopped = true;
    return this.#counting;
  }

  async #countAll(): Promise<void> {
    const list = (name: string): Promise<string[]> =>
      this.#disk.list(join(this.#directory, name)).catch(this.#passOver([]));
    for (const prefix of (await list("")).filter((name) => /^[a-z2-7]{2}$/.test(name))) {
      const buckets = (await list(prefix)).filter((bucket) => bucket.startsWith(prefix));
      await forEachAtOnce(buckets, BUCKETS_AT_ONCE, async (bucket) => {
        if (!this.#isStopped) await this.#countOnce(bucket);
      });
      if (this.#isStopped) return;
      this.#countedPrefixes.add(prefix);
      this.#begun.delete(prefix);
    }
    this.#isCounted = true;
    this.#countedPrefixes.clear();
    this.#begun.clear();
  }

  // Whichever comes first, the walk or a change, counts the bucket, and the other waits for that.
  async #countOnce(bucket: string): Promise<void> {
    const prefix = bucket.slice(0, 2);
    if (this.#isCounted || this.#countedPrefixes.has(prefix)) return;
    const begun = this.#begun.get(prefix) ?? new Map<string, Promise<void>>();
    const count = begun.get(bucket) ??
      this.#sizeOf(bucket).catch(this.#passOver(0)).then((size) => void (this.#bytes += size));
    this.#begun.set(prefix, begun.set(bucket, count));
    await count;
  }

  async #sizeOf(bucket: string): Promise<number> {
    const directory = join(this.#directory, bucket.slice(0, 2), bucket);
    const infos = await Promise.all(
      (await this.#disk.list(directory)).map((name) =>
        this.#disk.stat(join(directory, name)).catch(this.#passOver(undefined))
      ),
    );
    return infos.reduce((sum, info) => sum + (info?.isFile ? info.size : 0), 0);
  }

  #passOver<Value>(value: Value): (error: unknown) => Value {
    return (error) => {
      if (this.#failures++ === 0) {
        this.#log("warning", `sizelimit leaves out what cannot be measured: ${messageOf(error)}`);
      }
      return value;
    };
  }
}
