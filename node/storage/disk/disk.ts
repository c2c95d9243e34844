// Every file-system call that the disk store makes, so that a test can put another disk under it.

import { isDiskFull, messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import type { WholeSync } from "../../../base/system/whole_sync.ts";

export interface DiskFile extends Disposable {
  /** Returns the part of `into` that was filled, which is short only at the end of the file. */
  read(position: number, into: Uint8Array): Promise<Uint8Array>;
  write(position: number, parts: readonly Uint8Array[]): Promise<void>;
  /** A crash leaves the old size or the new one. */
  resize(size: number): Promise<void>;
  /** Makes the content and the size durable. */
  sync(): Promise<void>;
}

/** Failures carry a POSIX `code`. */
export interface Disk {
  /** "create" fails if the file exists. */
  open(path: string, mode: "read" | "update" | "create"): Promise<DiskFile>;
  /** Creates a file with this content, and does not sync it. It fails if the file exists. */
  writeFile(path: string, content: Uint8Array): Promise<void>;
  /** Opens a file for one write. With `isSynced`, that write is durable once it resolves. */
  patch(path: string, position: number, bytes: Uint8Array, isSynced?: boolean): Promise<void>;
  /** Undefined if there is nothing at `path`. */
  stat(path: string): Promise<{ isFile: boolean; size: number } | undefined>;
  /** Empty if there is no directory at `path`. */
  list(path: string): Promise<string[]>;
  /** With its parents. It may exist already. */
  makeDirectory(path: string): Promise<void>;
  syncDirectory(path: string): Promise<void>;
  /** For the file system that holds `path`. Undefined where that cannot be synced as a whole. */
  openWholeSync(path: string): Promise<WholeSync | undefined>;
  rename(from: string, to: string): Promise<void>;
  /** Unless `recursive`, a directory must be empty. */
  remove(path: string, options?: { recursive: boolean }): Promise<void>;
  /** 0 if nothing may be written there. */
  freeSpace(path: string): Promise<number>;
}

/** Turns a failed system call into an error that a client may see: it names no path. */
export function diskFailure(action: string, error: unknown): unknown {
  const code = systemCodeOf(error);
  if (code === undefined) return error;
  if (isDiskFull(error) || code === "EFBIG") {
    return new TahoeError("no-space", `cannot ${action}: the server's disk is full`, {
      hint: "free some space on the server, or add a server",
      cause: error,
    });
  }
  // Errors from node:fs end in the call and its path.
  const reason = messageOf(error).replace(/, \w+ '.*$/s, "");
  return new TahoeError("io", `cannot ${action}: ${reason}`, {
    hint: "check the server's disk, and the permissions of its storage directory",
    cause: error,
  });
}
