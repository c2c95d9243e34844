// A file that is open through the runtime, on any file system.

import { concat, NO_BYTES } from "../../../../base/bytes.ts";
import {
  DIRECT_ALIGNMENT,
  MAX_DIRECT_SIZE,
  writeDirectly,
} from "../../../../base/system/direct_write.ts";
import { Turns } from "../../../../base/turns.ts";
import type { DiskFile } from "../disk.ts";
import type { Call } from "../disk_calls.ts";
import { cachedInfoOf, calls, readOnPool } from "./calls.ts";

/** Containers hold write enablers and lease secrets. */
export const FILE_MODE = 0o600;
/** A large share goes to the device as it arrives, so that its final sync has little left to do. */
const WRITE_BEHIND_SIZE = 4 * 2 ** 20;
/** A smaller write would keep its thread waiting for the device longer than the cache takes. */
const MIN_DIRECT_SIZE = 256 * 1024;

export class SystemFile implements DiskFile {
  readonly #path: string;
  readonly #file: Deno.FsFile;
  // A file has one cursor, so its calls must not interleave.
  readonly #turns = new Turns();
  /** Direct writes go by the path, so they are only for a new file, whose name is its own. */
  #isDirect: boolean;
  /** What followed the last whole page of a direct write. It waits for the rest of its page. */
  #tail?: { readonly position: number; readonly bytes: Uint8Array };
  #unflushed = 0;
  #isFlushing = false;
  /** The kernel reports a failed write-back only once, so it is kept for `sync` to report. */
  #flushed: Promise<void> = Promise.resolve();

  private constructor(path: string, file: Deno.FsFile, isNew: boolean) {
    this.#path = path;
    this.#file = file;
    this.#isDirect = isNew;
  }

  static open(path: string, mode: "read" | "update" | "create"): Promise<SystemFile> {
    const createNew = mode === "create";
    return calls.run(createNew ? "write" : "read", path, async (call) => {
      const options = { read: true, write: mode !== "read", createNew, mode: FILE_MODE };
      const file = await Deno.open(path, options);
      if (call.isAbandoned) {
        file.close();
        if (createNew) await Deno.remove(path);
      }
      return new SystemFile(path, file, createNew);
    });
  }

  read(position: number, into: Uint8Array): Promise<Uint8Array> {
    return this.#afterTail(async () => {
      const filled = await readOnPool(this.#path, position, into, async (at, buffer) => {
        this.#file.seekSync(at, Deno.SeekMode.Start);
        return await this.#file.read(buffer) ?? 0;
      });
      return into.subarray(0, filled);
    });
  }

  write(position: number, parts: readonly Uint8Array[]): Promise<void> {
    return this.#turns.take(async () => {
      await calls.run("write", this.#path, async (call) => {
        for (const part of parts) {
          for (let done = 0; done < part.length && !call.isAbandoned;) {
            done += await this.#writeSome(position + done, part.subarray(done), call);
          }
          position += part.length;
          this.#unflushed += part.length;
        }
      });
      if (this.#unflushed >= WRITE_BEHIND_SIZE && !this.#isFlushing) this.#flushBehind();
    });
  }

  resize(size: number): Promise<void> {
    return this.#afterTail(() => calls.run("write", this.#path, () => this.#file.truncate(size)));
  }

  sync(): Promise<void> {
    return this.#afterTail(() => this.#flushed.then(() => this.#syncData()));
  }

  [Symbol.dispose](): void {
    // The runtime closes on this thread, and on a network or FUSE file system that can block.
    const close = () => calls.whenAnswering(this.#path, () => this.#file[Symbol.dispose]());
    if (this.#isFlushing) this.#flushed.catch(() => {}).then(() => this.#turns.take(close));
    else if (this.#turns.isIdle) close();
    else this.#turns.take(close);
  }

  /** Large writes go directly, in whole pages. It may take none of the bytes, and is then called again. */
  async #writeSome(position: number, bytes: Uint8Array, call: Call): Promise<number> {
    const tail = this.#tail ?? { position, bytes: NO_BYTES };
    const size = tail.bytes.length + bytes.length;
    const follows = tail.position + tail.bytes.length === position;
    if (this.#tail && follows && size < 2 * DIRECT_ALIGNMENT) {
      this.#tail = { ...tail, bytes: concat([tail.bytes, bytes]) };
      return bytes.length;
    }
    const goesDirectly = this.#isDirect && follows && size >= MIN_DIRECT_SIZE &&
      typeof cachedInfoOf(this.#path) === "object";
    if (!goesDirectly && this.#tail) return await this.#writeTail(call).then(() => 0);
    if (!goesDirectly) return await this.#writeCached(position, bytes);
    const ragged = tail.position % DIRECT_ALIGNMENT;
    if (ragged > 0) {
      return await this.#writeCached(position, bytes.subarray(0, DIRECT_ALIGNMENT - ragged));
    }
    const whole = Math.min(size - size % DIRECT_ALIGNMENT, MAX_DIRECT_SIZE);
    const taken = bytes.subarray(0, whole - tail.bytes.length);
    this.#isDirect = await writeDirectly(this.#path, tail.position, [tail.bytes, taken]);
    if (!this.#isDirect) return 0;
    this.#tail = { position: tail.position + whole, bytes: NO_BYTES };
    return taken.length;
  }

  #writeCached(position: number, bytes: Uint8Array): Promise<number> {
    this.#file.seekSync(position, Deno.SeekMode.Start);
    return this.#file.write(bytes);
  }

  async #writeTail(call: Call): Promise<void> {
    const { position, bytes } = this.#tail!;
    for (let done = 0; done < bytes.length;) {
      if (call.isAbandoned) return;
      done += await this.#writeCached(position + done, bytes.subarray(done));
    }
    this.#tail = undefined;
  }

  #afterTail<Result>(task: () => Promise<Result>): Promise<Result> {
    return this.#turns.take(async () => {
      if (this.#tail) await calls.run("write", this.#path, (call) => this.#writeTail(call));
      return await task();
    });
  }

  #syncData(): Promise<void> {
    return calls.run("sync", this.#path, () => this.#file.syncData());
  }

  #flushBehind(): void {
    this.#unflushed = 0;
    this.#isFlushing = true;
    this.#flushed = this.#flushed.then(() => this.#syncData());
    this.#flushed.then(() => this.#isFlushing = false, () => {});
  }
}
