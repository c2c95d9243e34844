// What `ln` and `mv` share.

import { TahoeError } from "../../../base/errors.ts";
import { childOf } from "../../../node/tree/locations.ts";
import { describe, type GridPath } from "../../places/grid_path.ts";
import { type LinkOptions, type Location, NameTaken, type Tree } from "../../../node/tree/tree.ts";

/** A target that ends in a slash, or is just an alias or cap, receives the source's name. */
export function newLinkFor(source: GridPath, target: GridPath): Location {
  if (!target.trailingSlash && target.path.length > 0) return target;
  const name = source.path.at(-1);
  if (name !== undefined) return childOf(target, name);
  throw new TahoeError("usage", "the source has no name, so the target must end in one");
}

/** Runs `put`, which replaces a file at `target`, but never a directory. */
export async function replacingFile(
  target: Location,
  put: (options: Pick<LinkOptions, "replace">) => Promise<void>,
): Promise<void> {
  await put({ replace: "only-files" }).catch((error) => {
    if (!(error instanceof NameTaken)) throw error;
    throw new TahoeError("conflict", `${describe(target)} is a directory, and is not overwritten`, {
      hint: "to put the link inside it, end the target with a slash",
    });
  });
}

/** The new link has metadata of its own. */
export async function link(tree: Tree, source: Location, target: Location): Promise<void> {
  const { writeCap, readCap } = await tree.stat(source, { prefersChildren: true });
  await replacingFile(target, (options) => tree.link(target, { writeCap, readCap }, options));
}
