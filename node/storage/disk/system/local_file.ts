// A file on a local file system, open for reading. Only what is not in memory takes a trip to the pool.

import { closeCached, openCached, readCached } from "../../../../base/system/kernel_cache.ts";
import { ioError, transferAt } from "../../../../base/system/linux_calls.ts";
import type { DiskFile } from "../disk.ts";
import { cachedInfoOf, calls, readOnPool } from "./calls.ts";

/** More than this is left to the pool even so, as asking for it would start reading ahead here. */
const MAX_CACHED_READ = 64 * 1024;
/** Noting the time of access would wait for the file system's journal. */
const [O_WRONLY, O_NONBLOCK, O_DSYNC, O_NOATIME] = [0x1, 0x800, 0x1000, 0x40000];

export class LocalFile implements DiskFile {
  readonly #path: string;
  #descriptor: number;
  /** Its user, and each read that is on the pool. The number must not be reused under one. */
  #holders = 1;
  #isDisposed = false;

  private constructor(path: string, descriptor: number) {
    this.#path = path;
    this.#descriptor = descriptor;
  }

  /** Undefined if the disk has to be asked. */
  static open(path: string): LocalFile | undefined {
    const info = cachedInfoOf(path);
    if (typeof info !== "object" || !info.isFile) return undefined;
    const descriptor = openCached(path, O_NONBLOCK | O_NOATIME);
    return descriptor < 0 ? undefined : new LocalFile(path, descriptor);
  }

  async read(position: number, into: Uint8Array): Promise<Uint8Array> {
    const isQuick = into.length <= MAX_CACHED_READ && !calls.isStalled;
    let filled = isQuick ? readCached(this.#descriptor, position, into) : 0;
    if (filled < into.length) {
      const read = this.#readSome.bind(this);
      filled += await readOnPool(this.#path, position + filled, into.subarray(filled), read);
    }
    return into.subarray(0, filled);
  }

  write = refuse;
  resize = refuse;
  sync = refuse;

  [Symbol.dispose](): void {
    if (!this.#isDisposed) this.#release();
    this.#isDisposed = true;
  }

  async #readSome(position: number, buffer: Uint8Array): Promise<number> {
    this.#holders++;
    const count = await transferAt("pread", this.#descriptor, position, buffer);
    this.#release();
    if (count < 0) throw ioError("the disk failed to read it");
    return count;
  }

  #release(): void {
    if (--this.#holders > 0) return;
    closeCached(this.#descriptor);
    this.#descriptor = -1;
  }
}

/** Writes in one trip to the pool. False on any failure: the usual way will say why. */
export async function patchLocal(
  path: string,
  position: number,
  bytes: Uint8Array,
  isSynced: boolean,
): Promise<boolean> {
  const kind = isSynced ? "sync" : "write";
  return typeof cachedInfoOf(path) === "object" && await calls.run(kind, path, async () => {
    const descriptor = openCached(path, O_WRONLY | O_NONBLOCK | (isSynced ? O_DSYNC : 0));
    if (descriptor < 0) return false;
    const count = await transferAt("pwrite", descriptor, position, bytes);
    closeCached(descriptor);
    return count === bytes.length;
  });
}

function refuse(): Promise<never> {
  return Promise.reject(new Error("the file is open only for reading"));
}
