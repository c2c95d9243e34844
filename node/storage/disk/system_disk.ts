// The real disk. A call that the page cache answers takes a few microseconds when made directly,
// and some 70 more through the thread pool, so only those that wait for the device go there.

import { statfsSync } from "node:fs";
import { systemCodeOf } from "../../../core/errors.ts";
import type { Disk, DiskFile } from "./disk.ts";
import { Turns } from "../../../core/turns.ts";

/** About one seek of a spinning disk. */
const STALL_MILLISECONDS = 8;
const SLOW_SPELL_MILLISECONDS = 250;
/** A lone stall is more likely the scheduler than the disk, and the pool would cost more CPU still. */
const STALLS_CLOSE_TOGETHER = 3;

/** A large share goes to the device as it arrives, so that its final sync has little left to do. */
const WRITE_BEHIND_SIZE = 4 * 2 ** 20;

let slowUntil = 0;
let blockedFor = 0;
let callsSinceStall = Infinity;

/**
 * Makes a call directly while the disk is quick. After two that stall, the pool gets them all for
 * a while; after many quick ones it gets one, so that a long copy lets other requests through.
 */
async function paced<Result>(direct: () => Result, pooled: () => Promise<Result>): Promise<Result> {
  const start = performance.now();
  if (start < slowUntil || blockedFor > STALL_MILLISECONDS) {
    blockedFor = 0;
    return await pooled();
  }
  try {
    return direct();
  } finally {
    const took = performance.now() - start;
    blockedFor += took;
    if (took <= STALL_MILLISECONDS) callsSinceStall++;
    else {
      if (callsSinceStall < STALLS_CLOSE_TOGETHER) {
        slowUntil = start + took + SLOW_SPELL_MILLISECONDS;
      }
      callsSinceStall = 0;
    }
  }
}

function ignoreAbsence(error: unknown): undefined {
  const code = systemCodeOf(error);
  if (code !== "ENOENT" && code !== "ENOTDIR") throw error;
}

class SystemFile implements DiskFile {
  readonly #file: Deno.FsFile;
  // A file has one cursor, so its calls must not interleave.
  readonly #turns = new Turns();
  #unflushed = 0;
  #isFlushing = false;
  /** The kernel reports a failed write-back only once, so it is kept for `sync` to report. */
  #flushed: Promise<void> = Promise.resolve();

  constructor(file: Deno.FsFile) {
    this.#file = file;
  }

  read(position: number, into: Uint8Array): Promise<Uint8Array> {
    return this.#turns.take(async () => {
      this.#file.seekSync(position, Deno.SeekMode.Start);
      let filled = 0;
      while (filled < into.length) {
        const rest = into.subarray(filled);
        const count = await paced(() => this.#file.readSync(rest), () => this.#file.read(rest));
        if (count === null) break;
        filled += count;
      }
      return into.subarray(0, filled);
    });
  }

  write(position: number, parts: readonly Uint8Array[]): Promise<void> {
    return this.#turns.take(async () => {
      this.#file.seekSync(position, Deno.SeekMode.Start);
      for (const part of parts) {
        for (let done = 0; done < part.length;) {
          const rest = part.subarray(done);
          done += await paced(() => this.#file.writeSync(rest), () => this.#file.write(rest));
        }
        this.#unflushed += part.length;
      }
      if (this.#unflushed >= WRITE_BEHIND_SIZE && !this.#isFlushing) this.#flushBehind();
    });
  }

  resize(size: number): Promise<void> {
    return this.#turns.take(() => this.#file.truncate(size));
  }

  sync(): Promise<void> {
    return this.#turns.take(() => this.#flushed.then(() => this.#file.syncData()));
  }

  [Symbol.dispose](): void {
    if (this.#turns.isIdle) this.#file[Symbol.dispose]();
    else this.#turns.take(() => this.#file[Symbol.dispose]());
  }

  #flushBehind(): void {
    this.#unflushed = 0;
    this.#isFlushing = true;
    this.#flushed = this.#flushed.then(() => this.#file.syncData());
    this.#flushed.then(() => this.#isFlushing = false, () => {});
  }
}

export const systemDisk: Disk = {
  async open(path, mode) {
    // Containers hold write enablers and lease secrets.
    const options = {
      read: true,
      write: mode !== "read",
      createNew: mode === "create",
      mode: 0o600,
    };
    return new SystemFile(
      await paced(() => Deno.openSync(path, options), () => Deno.open(path, options)),
    );
  },
  stat: (path) => paced(() => Deno.statSync(path), () => Deno.stat(path)).catch(ignoreAbsence),
  async list(path) {
    const entries = await paced(
      () => [...Deno.readDirSync(path)],
      () => Array.fromAsync(Deno.readDir(path)),
    ).catch(ignoreAbsence);
    return entries?.map((entry) => entry.name) ?? [];
  },
  makeDirectory: (path) =>
    paced(
      () => Deno.mkdirSync(path, { recursive: true }),
      () => Deno.mkdir(path, { recursive: true }),
    ),
  async syncDirectory(path) {
    if (Deno.build.os === "windows") return; // Windows cannot open a directory for syncing.
    using directory = await paced(() => Deno.openSync(path), () => Deno.open(path));
    await directory.sync();
  },
  rename: (from, to) => paced(() => Deno.renameSync(from, to), () => Deno.rename(from, to)),
  // This can free a large file's blocks, which is slow on any disk.
  remove: (path, options) => Deno.remove(path, options),
  freeSpace: (path) =>
    new Promise((resolve) => {
      const { bavail, bsize } = statfsSync(path);
      resolve(bavail * bsize);
    }),
};
