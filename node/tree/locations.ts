// Small steps that every user of a tree takes.

import { isKind, TahoeError } from "../../base/errors.ts";
import type { Caps, Entry, Location, Options, Tree } from "./tree.ts";

export function rootAt(cap: string): Location {
  return { root: cap, path: [] };
}

export function childOf({ root, path }: Location, name: string): Location {
  return { root, path: [...path, name] };
}

export function parentOf({ root, path }: Location): Location {
  return { root, path: path.slice(0, -1) };
}

/** Only a link of an unknown kind, or what is named by a verify cap, has none. */
export function strongestCapOf({ writeCap, readCap }: Caps): string | undefined {
  return writeCap ?? readCap;
}

/** What is at `at`, with its children if it is a directory. */
export async function statOrList(tree: Tree, at: Location, options?: Options): Promise<Entry> {
  const entry = await tree.stat(at, { ...options, prefersChildren: true });
  return entry.kind === "directory" && !entry.children ? await tree.list(at, options) : entry;
}

/** For `.catch`: a name that is not there becomes undefined. */
export function unlessNotFound(error: unknown): undefined {
  if (!isKind(error, "not-found")) throw error;
}

/** Spares uploading what could never be linked. The tree judges the paths below a write cap. */
export function checkWritable({ root }: Location, entry: Entry | undefined, shown: string): void {
  if (entry?.kind === "directory" ? entry.writeCap : /^URI:DIR2(-MDMF)?:/.test(root)) return;
  throw new TahoeError("forbidden", `cannot write to ${shown}: the directory is read-only`);
}
