// The local folders that drop-upload knows, and what in each has yet to be stored.

import { systemCodeOf } from "../../../base/errors.ts";
import type { LocalDirectory, Status } from "../../../base/system/local/files.ts";

export interface Folder {
  /** The names from the top. */
  readonly path: readonly string[];
  readonly identity: string;
  readonly children: Map<string, Folder>;
  readonly waiting: Map<string, Waiting>;
  watch?: number;
  /** Why it could not be looked through. */
  problem?: string;
}

/** A file or a subfolder. Times are by the monotonic clock. */
export interface Waiting {
  readonly name: string;
  readonly stamp: string;
  readonly size: number;
  /** When it first differed from what is stored. */
  readonly since: number;
  /** When it has been quiet for long enough, or may be tried again. */
  readyAt: number;
  failures: number;
  problem?: string;
}

/** A subfolder is made on the grid once, whatever happens to it. */
export const FOLDER_STAMP = "folder";

/** It differs whenever the content may. The file system's number is left out: a reboot can change it. */
export function stampOf({ kind, size, mtime, ctime, inode }: Status): string {
  return kind === "directory" ? FOLDER_STAMP : [kind, size, mtime, ctime, inode].join(" ");
}

export function newFolder(path: readonly string[], identity: string): Folder {
  return { path, identity, children: new Map(), waiting: new Map() };
}

export function* foldersUnder(folder: Folder): Generator<Folder> {
  yield folder;
  for (const child of folder.children.values()) yield* foldersUnder(child);
}

/** Name by name from `top`, so that no symbolic link is followed, whenever it was put there. */
export async function openBelow(
  top: LocalDirectory,
  path: readonly string[],
): Promise<LocalDirectory> {
  let directory = await top.openDirectory(".");
  for (const name of path) {
    using parent = directory;
    directory = await parent.openDirectory(name);
  }
  return directory;
}

/** Whether a name has been removed, or given to another kind of thing, since it was seen. */
export function isGone(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "ELOOP"].includes(systemCodeOf(error) ?? "");
}
