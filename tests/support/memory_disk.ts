// A disk in memory that keeps only what POSIX promises, and fails when it is told to.
// Every write copies its file, so it suits files of up to a few MiB.

import { basename, dirname, join } from "node:path";
import { concat } from "../../base/bytes.ts";
import type { Disk, DiskFile } from "../../node/storage/disk/disk.ts";
import { type Inode, type Luck, MemoryDirectory, MemoryFile } from "./memory_inodes.ts";

export type { Luck };

export interface DiskOperation {
  readonly name: keyof Disk | "read" | "write" | "resize" | "sync" | "syncWhole";
  readonly path: string;
}

export const LOSE_ALL: Luck = () => 0;
export const KEEP_ALL: Luck = (count) => count;

export function seededLuck(seed: number): Luck {
  let state = Math.imul(seed, 0x9e3779b1);
  return (count) => {
    state = Math.imul(state, 1664525) + 1013904223 >>> 0;
    return Math.floor(state / 2 ** 32 * (count + 1));
  };
}

export function diskError(code: string): Error {
  return Object.assign(new Error(`simulated ${code}`), { code });
}

export class MemoryDisk implements Disk {
  /** Bytes of file content that fit. A write that does not fit stops part of the way. */
  capacity = 2 ** 40;
  /** Runs before each operation. It may throw a `diskError`, call `crash`, or have a sync skipped. */
  intercept?: (operation: DiskOperation) => "skip" | void;
  openFiles = 0;
  /** Whether the system has a call that syncs all of it. */
  syncsWhole = true;
  #root = new MemoryDirectory();
  #hasCrashed = false;

  /** A copy, as the next process would find it if this one were killed now. */
  afterKill(): MemoryDisk {
    return this.#copy();
  }

  /** A copy, as the next boot would find it if the power failed now. */
  afterPowerLoss(luck: Luck = LOSE_ALL): MemoryDisk {
    return this.#copy(luck);
  }

  /** Like `afterPowerLoss`, and every later operation on this disk fails. */
  crash(luck?: Luck): MemoryDisk {
    this.#hasCrashed = true;
    return this.afterPowerLoss(luck);
  }

  /** The content of every file, by path. */
  files(): Map<string, Uint8Array> {
    const found = new Map<string, Uint8Array>();
    const visit = (path: string, inode: Inode): void => {
      if (inode instanceof MemoryFile) found.set(path, inode.content);
      else for (const name of inode.names()) visit(join(path, name), inode.get(name)!);
    };
    visit("/", this.#root);
    return found;
  }

  open(path: string, mode: "read" | "update" | "create"): Promise<DiskFile> {
    return this.#perform("open", path, () => {
      if (mode === "create") {
        if (this.#find(path)) throw diskError("EEXIST");
        this.#link(path, new MemoryFile());
      }
      const file = this.#existing(path);
      if (!(file instanceof MemoryFile)) throw diskError("EISDIR");
      return this.#handleOn(file, path, mode !== "read");
    });
  }

  async writeFile(path: string, content: Uint8Array): Promise<void> {
    using file = await this.open(path, "create");
    await file.write(0, [content]);
  }

  async patch(path: string, position: number, bytes: Uint8Array, isSynced = false): Promise<void> {
    using file = await this.open(path, "update");
    await file.write(position, [bytes]);
    if (isSynced) await file.sync();
  }

  openWholeSync(path: string) {
    const sync = () => this.#perform("syncWhole", path, () => this.#root.syncAll());
    return Promise.resolve(this.syncsWhole ? { sync, [Symbol.dispose]() {} } : undefined);
  }

  stat(path: string): Promise<{ isFile: boolean; size: number } | undefined> {
    return this.#perform("stat", path, () => {
      const inode = this.#find(path);
      if (inode instanceof MemoryFile) return { isFile: true, size: inode.content.length };
      return inode && { isFile: false, size: 0 };
    });
  }

  list(path: string): Promise<string[]> {
    return this.#perform("list", path, () => {
      const inode = this.#find(path);
      return inode instanceof MemoryDirectory ? inode.names() : [];
    });
  }

  makeDirectory(path: string): Promise<void> {
    const make = (path: string): void => {
      if (this.#find(path) instanceof MemoryFile) throw diskError("EEXIST");
      if (this.#find(path)) return;
      make(dirname(path));
      this.#link(path, new MemoryDirectory());
    };
    return this.#perform("makeDirectory", path, () => make(path));
  }

  syncDirectory(path: string): Promise<void> {
    return this.#perform("syncDirectory", path, () => this.#existing(path).sync());
  }

  rename(from: string, to: string): Promise<void> {
    return this.#perform("rename", to, () => {
      if (this.#find(to) instanceof MemoryDirectory) throw diskError("EISDIR");
      this.#link(to, this.#existing(from));
      this.#link(from, undefined);
    });
  }

  remove(path: string, options?: { recursive: boolean }): Promise<void> {
    return this.#perform("remove", path, () => {
      const inode = this.#existing(path);
      const hasEntries = inode instanceof MemoryDirectory && inode.names().length > 0;
      if (hasEntries && !options?.recursive) throw diskError("ENOTEMPTY");
      this.#link(path, undefined);
    });
  }

  freeSpace(path: string): Promise<number> {
    return this.#perform("freeSpace", path, () => this.#free());
  }

  #handleOn(file: MemoryFile, path: string, isWritable: boolean): DiskFile {
    let isOpen = true;
    this.openFiles++;
    const perform = <Result>(name: DiskOperation["name"], action: () => Result) =>
      this.#perform(name, path, () => {
        const changes = name === "write" || name === "resize";
        if (!isOpen || (changes && !isWritable)) throw diskError("EBADF");
        return action();
      });
    return {
      read: (position, into) =>
        perform("read", () => {
          const found = file.content.subarray(position, position + into.length);
          into.set(found);
          return into.subarray(0, found.length);
        }),
      write: (position, parts) =>
        perform("write", () => {
          const bytes = concat(parts);
          const room = Math.max(0, file.content.length + this.#free() - position);
          if (Math.min(room, bytes.length) > 0) file.write(position, bytes.subarray(0, room));
          if (room < bytes.length) throw diskError("ENOSPC");
        }),
      resize: (size) =>
        perform("resize", () => {
          if (size > file.content.length + this.#free()) throw diskError("ENOSPC");
          file.resize(size);
        }),
      sync: () => perform("sync", () => file.sync()),
      [Symbol.dispose]: () => {
        if (isOpen) this.openFiles--;
        isOpen = false;
      },
    };
  }

  async #perform<Result>(name: DiskOperation["name"], path: string, action: () => Result) {
    await Promise.resolve();
    const verdict = this.#hasCrashed ? undefined : this.intercept?.({ name, path });
    if (this.#hasCrashed) throw diskError("EIO");
    return verdict === "skip" ? undefined as Result : action();
  }

  #copy(luck?: Luck): MemoryDisk {
    const disk = new MemoryDisk();
    disk.capacity = this.capacity;
    disk.syncsWhole = this.syncsWhole;
    disk.#root = this.#root.copy(luck);
    return disk;
  }

  #free(): number {
    const used = this.files().values().reduce((sum, bytes) => sum + bytes.length, 0);
    return Math.max(0, this.capacity - used);
  }

  #find(path: string): Inode | undefined {
    return path.split("/").filter(Boolean).reduce<Inode | undefined>(
      (inode, name) => inode instanceof MemoryDirectory ? inode.get(name) : undefined,
      this.#root,
    );
  }

  #existing(path: string): Inode {
    const inode = this.#find(path);
    if (!inode) throw diskError("ENOENT");
    return inode;
  }

  #link(path: string, inode: Inode | undefined): void {
    const parent = this.#existing(dirname(path));
    if (parent instanceof MemoryFile) throw diskError("ENOTDIR");
    parent.set(basename(path), inode);
  }
}
