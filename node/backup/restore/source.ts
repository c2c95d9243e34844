// From what a user names to the top of the tree that is to be restored.

import { TahoeError } from "../../../base/errors.ts";
import { chooseSnapshot, readArchives } from "../archives.ts";
import { type Saved, savedChildrenOf, savedTopOf } from "../format.ts";
import { parentOf, rootAt } from "../../tree/locations.ts";
import type { Entry, Location, Options, Tree } from "../../tree/tree.ts";

export interface Source {
  /** Of the snapshot, if it was chosen from a backup's target. */
  readonly name?: string;
  /** Of an immutable directory. */
  readonly cap: string;
  readonly saved: Saved;
}

/** `at` is a backup's target, or a snapshot, or a directory within one. */
export async function findSource(
  tree: Tree,
  at: Location,
  wanted?: string,
  options?: Options,
): Promise<Source> {
  const entry = await tree.stat(at, { ...options, prefersChildren: true });
  if (entry.kind !== "directory") {
    throw new TahoeError("usage", "it is not a directory", {
      hint: "name the backup's target, and choose single files with --include",
    });
  }
  if (entry.isMutable || wanted !== undefined) {
    return await sourceOf(
      tree,
      chooseSnapshot(await readArchives(tree, at, options), wanted),
      options,
    );
  }
  const cap = entry.readCap!;
  if (at.path.length === 0) return await sourceOf(tree, { cap, entry }, options);
  const parent = await tree.list(parentOf(at), options);
  const linkName = at.path.at(-1)!.normalize("NFC");
  const link = [...savedChildrenOf(parent).values()].find((child) => child.linkName === linkName);
  if (link && !parent.isMutable) return { cap, saved: link.saved };
  return await sourceOf(tree, { cap, entry: link?.entry ?? entry }, options);
}

/** For a link to the top of a snapshot. */
export async function sourceOf(
  tree: Tree,
  { name, cap, entry }: { readonly name?: string; readonly cap: string; readonly entry: Entry },
  options?: Options,
): Promise<Source> {
  const saved = savedTopOf(entry.metadata, await tree.list(rootAt(cap), options));
  // The top of a stream's snapshot was never a local directory, so it has nothing to give to one.
  const isMadeUp = saved.isExact && saved.mode === undefined;
  return { name, cap, saved: isMadeUp ? { kind: "directory", isExact: true } : saved };
}
