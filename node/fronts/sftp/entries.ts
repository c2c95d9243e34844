// Paths, and the directory entries that they lead to from an account's root.

import { strictTextOf } from "../../../base/bytes.ts";
import { authorityOf, type Cap } from "../../../core/caps.ts";
import type { Link } from "../../../core/directory/listing.ts";
import type { Target } from "../../../core/directory/target.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Blacklist } from "../../tree/blacklist.ts";
import type { Context } from "../../files/context.ts";
import { readDirectory } from "../../files/directory/directory.ts";
import { lookUp } from "../../files/directory/paths.ts";
import { MAX_PATH_SIZE } from "./limits.ts";
import type { Writers } from "./writer.ts";

/** What all sessions of one server share. */
export interface Services {
  readonly context: Context;
  readonly blacklist: Blacklist;
  readonly writers: Writers;
  /** Fires when the node stops. */
  readonly stopping: AbortSignal;
}

/** What one session works with. Its identity tells that session's open files from others'. */
export interface Visit extends Services {
  readonly root: Cap;
  /** Fires when the client is gone. */
  readonly signal: AbortSignal;
}

export type Path = readonly string[];

/** A name in a directory. It need not be linked. */
export interface Entry {
  readonly directory: Cap;
  readonly name: string;
}

/** Every path starts at the root, which is its own parent. */
export function parsePath(bytes: Uint8Array): Path {
  if (bytes.length > MAX_PATH_SIZE) {
    throw new TahoeError("too-large", `a path can have at most ${MAX_PATH_SIZE} bytes`);
  }
  let text: string;
  try {
    text = strictTextOf(bytes, "the path");
  } catch (cause) {
    throw new TahoeError("not-found", "the path is not UTF-8", { cause });
  }
  if (text.includes("\0")) throw new TahoeError("not-found", "the path holds a zero byte");
  const path: string[] = [];
  for (const name of text.normalize("NFC").split("/")) {
    if (name === "..") path.pop();
    else if (name !== "" && name !== ".") path.push(name);
  }
  return path;
}

/** Other front ends can link names that no path leads to, and that would mislead a client. */
export function isReachable(name: string): boolean {
  return !/^\.{0,2}$|[/\0]/.test(name) && name.length <= MAX_PATH_SIZE;
}

/** `passing` sees each directory on the way. */
export async function entryAt(
  { context, blacklist, root, signal }: Visit,
  path: Path,
  passing?: (directory: Cap) => void,
): Promise<Entry> {
  if (path.length === 0) throw new TahoeError("not-found", "the root has no name to act on");
  let directory = root;
  const visit = (target: Target): void => {
    if (!target.isDirectory) throw new TahoeError("not-found", "the path leads through a file");
    blacklist.check(target);
    passing?.(target);
    directory = target;
  };
  await lookUp(context, root, path.slice(0, -1), { visit, signal });
  return { directory, name: path.at(-1)! };
}

export async function linkAt(
  { context, signal }: Visit,
  { directory, name }: Entry,
): Promise<Link | undefined> {
  return (await readDirectory(context, directory, signal)).get(name);
}

export function isWritable(directory: Cap): boolean {
  return authorityOf(directory) === "write";
}

export function denied(message: string): TahoeError {
  return new TahoeError("forbidden", message);
}
