// The real disk. Any call can block for as long as the disk likes, so calls go to the thread pool.
// A trip there costs more than reading a small share, so the kernel's cache is asked first.

import type { StatsFs } from "node:fs";
import { statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { syncDirectory } from "../../../base/system/durable.ts";
import { utf8 } from "../../../base/bytes.ts";
import { systemClock } from "../../../base/clock.ts";
import { systemCodeOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { Turns } from "../../../base/turns.ts";
import { lookUpCached, readCached } from "../../../base/system/kernel_cache.ts";
import { type Libc, openLibc } from "../../../base/system/libc.ts";
import type { Disk, DiskFile } from "./disk.ts";
import { type CallKind, DiskCalls, DiskStall } from "./disk_calls.ts";

/** A large share goes to the device as it arrives, so that its final sync has little left to do. */
const WRITE_BEHIND_SIZE = 4 * 2 ** 20;
const MAX_READ_SIZE = 2 ** 20;
const MAX_CACHED_SIZE = 64 * 1024;
/** ext4, XFS and Btrfs, which open a file whose inode is in memory without waiting for anything. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e];
const W_OK = 2;
const ACCESS_MILLISECONDS = 1000;

/** One for the process, as the thread pool is. */
const calls = new DiskCalls(systemClock, (path) => statfs(dirname(path)));
/** At most one for each read that can run at once. */
const spareBuffers: Uint8Array[] = [];
const isLocal = new Map<bigint, boolean>();
let libc: Libc | undefined;
let lastWritable = { path: "", until: 0 };

export function logStalls(log: Log): Disposable {
  const watcher = (isStalled: boolean): void =>
    isStalled
      ? log("warning", "the storage disk has stalled; storage requests fail until it answers")
      : log("info", "the storage disk answers again");
  calls.watchers.add(watcher);
  return { [Symbol.dispose]: () => void calls.watchers.delete(watcher) };
}

function ignoreAbsence(error: unknown): undefined {
  const code = systemCodeOf(error);
  if (code !== "ENOENT" && code !== "ENOTDIR") throw error;
}

/** Undefined if the disk has to be asked. */
function cachedInfoOf(path: string): { isFile: boolean; size: number } | "absent" | undefined {
  if (calls.isStalled) return;
  const info = lookUpCached(path);
  if (typeof info === "string") return info === "absent" ? info : undefined;
  if (!isLocal.has(info.device)) {
    isLocal.set(info.device, false);
    measureDisk(path).then(
      ({ type }) => isLocal.set(info.device, LOCAL_FILE_SYSTEMS.includes(type)),
      () => isLocal.delete(info.device),
    );
  }
  return isLocal.get(info.device) ? info : undefined;
}

function cachedFileOf(path: string): DiskFile | undefined {
  const info = cachedInfoOf(path);
  if (typeof info !== "object" || !info.isFile || info.size > MAX_CACHED_SIZE) return;
  const content = readCached(path, info.size);
  const refuse = () => Promise.reject(new Error("the file is open only for reading"));
  return content && {
    read(position, into) {
      const part = content.subarray(position, position + into.length);
      into.set(part);
      return Promise.resolve(into.subarray(0, part.length));
    },
    write: refuse,
    resize: refuse,
    sync: refuse,
    [Symbol.dispose]() {},
  };
}

function openFile(kind: CallKind, path: string, options?: Deno.OpenOptions): Promise<Deno.FsFile> {
  return calls.run(kind, path, async (call) => {
    const file = await Deno.open(path, options);
    if (call.isAbandoned) {
      file.close();
      if (options?.createNew) await Deno.remove(path);
    }
    return file;
  });
}

/** The runtime closes on this thread, and on a network or FUSE file system that can block. */
function closeFile(path: string, file: Deno.FsFile): void {
  calls.whenAnswering(path, () => file[Symbol.dispose]());
}

class SystemFile implements DiskFile {
  readonly #path: string;
  readonly #file: Deno.FsFile;
  // A file has one cursor, so its calls must not interleave.
  readonly #turns = new Turns();
  #unflushed = 0;
  #isFlushing = false;
  /** The kernel reports a failed write-back only once, so it is kept for `sync` to report. */
  #flushed: Promise<void> = Promise.resolve();

  constructor(path: string, file: Deno.FsFile) {
    this.#path = path;
    this.#file = file;
  }

  read(position: number, into: Uint8Array): Promise<Uint8Array> {
    return this.#turns.take(async () => {
      let filled = 0;
      while (filled < into.length) {
        const count = await this.#readSome(position + filled, into.subarray(filled));
        if (count === 0) break;
        filled += count;
      }
      return into.subarray(0, filled);
    });
  }

  write(position: number, parts: readonly Uint8Array[]): Promise<void> {
    return this.#turns.take(async () => {
      await calls.run("write", this.#path, async (call) => {
        this.#file.seekSync(position, Deno.SeekMode.Start);
        for (const part of parts) {
          for (let done = 0; done < part.length && !call.isAbandoned;) {
            done += await this.#file.write(part.subarray(done));
          }
          this.#unflushed += part.length;
        }
      });
      if (this.#unflushed >= WRITE_BEHIND_SIZE && !this.#isFlushing) this.#flushBehind();
    });
  }

  resize(size: number): Promise<void> {
    return this.#turns.take(() => calls.run("write", this.#path, () => this.#file.truncate(size)));
  }

  sync(): Promise<void> {
    return this.#turns.take(() => this.#flushed.then(() => this.#syncData()));
  }

  [Symbol.dispose](): void {
    const close = () => closeFile(this.#path, this.#file);
    if (this.#isFlushing) this.#flushed.catch(() => {}).then(() => this.#turns.take(close));
    else if (this.#turns.isIdle) close();
    else this.#turns.take(close);
  }

  // Through a buffer of its own: by the time a stalled read returns, `into` may hold another share.
  #readSome(position: number, into: Uint8Array): Promise<number> {
    return calls.run("read", this.#path, async (call) => {
      const buffer = spareBuffers.pop() ?? new Uint8Array(MAX_READ_SIZE);
      this.#file.seekSync(position, Deno.SeekMode.Start);
      const count = await this.#file.read(buffer.subarray(0, into.length)) ?? 0;
      if (!call.isAbandoned) into.set(buffer.subarray(0, count));
      spareBuffers.push(buffer);
      return count;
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

export const systemDisk: Disk = {
  async open(path, mode) {
    const cached = mode === "read" && cachedFileOf(path);
    if (cached) return cached;
    // Containers hold write enablers and lease secrets.
    const options = {
      read: true,
      write: mode !== "read",
      createNew: mode === "create",
      mode: 0o600,
    };
    return new SystemFile(
      path,
      await openFile(mode === "create" ? "write" : "read", path, options),
    );
  },
  async stat(path) {
    const info = cachedInfoOf(path);
    if (info === "absent") return;
    return info ?? await calls.run("read", path, () => Deno.stat(path).catch(ignoreAbsence));
  },
  async list(path) {
    if (cachedInfoOf(path) === "absent") return [];
    const names = await calls.run(
      "read",
      path,
      (call) =>
        Array.fromAsync(Deno.readDir(path), ({ name }) => (call.ticks = 0, name)).catch(
          ignoreAbsence,
        ),
    );
    return names ?? [];
  },
  makeDirectory: (path) => calls.run("write", path, () => Deno.mkdir(path, { recursive: true })),
  syncDirectory: (path) => calls.run("sync", path, () => syncDirectory(path)),
  rename: (from, to) => calls.run("write", to, () => Deno.rename(from, to)),
  remove(path, options) {
    const remove = () => Deno.remove(path, options);
    // This can free a large file's blocks, which is slow on any disk.
    return calls.run("sync", path, remove).catch((error) => {
      // Or the temporary file of each upload that the stall ended would take up room until the next start.
      if (error instanceof DiskStall) calls.afterStall(remove);
      throw error;
    });
  },
  async freeSpace(path) {
    const [{ bavail, bsize }, isWritable] = await Promise.all([measureDisk(path), mayWrite(path)]);
    return isWritable ? bavail * bsize : 0;
  },
};

export function measureDisk(path: string): Promise<StatsFs> {
  return calls.run("read", path, () => statfs(path));
}

/** The runtime's own `access` does not see that a file system is read-only. */
async function mayWrite(path: string): Promise<boolean> {
  const access = (libc ??= openLibc())?.symbols.access;
  if (!access || lastWritable.path === path && performance.now() < lastWritable.until) return true;
  if (await calls.run("read", path, () => access(utf8(`${path}\0`), W_OK)) !== 0) return false;
  lastWritable = { path, until: performance.now() + ACCESS_MILLISECONDS };
  return true;
}
