// A tree of files to be sent somewhere, and the order in which that is done.

import { forEachAtOnce } from "../../base/limiter.ts";
import { FILES_AT_ONCE } from "./at_once.ts";

/** Deeper than any path that a file system accepts in practice, and safe for recursion. */
export const MAX_DEPTH = 1_000;

export interface Folder<File> {
  readonly kind: "directory";
  /** Where it comes from, for messages. */
  readonly path: string;
  readonly children: Map<string, File | Folder<File>>;
}

export interface Leaf {
  readonly kind: "file";
  readonly path: string;
  readonly size: number;
}

export interface Totals {
  files: number;
  directories: number;
  bytes: number;
}

export function totalsOf(
  root: Folder<Leaf>,
  totals = { files: 0, directories: 0, bytes: 0 },
): Totals {
  totals.directories++;
  for (const child of root.children.values()) {
    if (child.kind === "directory") totalsOf(child, totals);
    else {
      totals.files++;
      totals.bytes += child.size;
    }
  }
  return totals;
}

/** Each gives what its parent should hold, or undefined to be left out. */
interface Visitor<File, Result> {
  file(file: File, signal: AbortSignal): Promise<Result | undefined>;
  directory(
    folder: Folder<File>,
    children: ReadonlyMap<string, Result>,
    signal: AbortSignal,
  ): Promise<Result | undefined>;
}

/** Visits many files at once, and each directory once, as soon as its last child is done. */
export async function fromLeavesUp<File extends Leaf, Result>(
  root: Folder<File>,
  visitor: Visitor<File, Result>,
): Promise<Result | undefined> {
  interface Place {
    readonly node: File | Folder<File>;
    readonly name: string;
    readonly parent?: Place;
    readonly results: Map<string, Result>;
    unfinished: number;
  }
  function* leaves(node: File | Folder<File>, name: string, parent?: Place): Generator<Place> {
    const unfinished = node.kind === "directory" ? node.children.size : 0;
    const place: Place = { node, name, parent, unfinished, results: new Map() };
    if (node.kind === "file" || unfinished === 0) yield place;
    else for (const [name, child] of node.children) yield* leaves(child, name, place);
  }

  let ofRoot: Result | undefined;
  await forEachAtOnce(leaves(root, ""), FILES_AT_ONCE, async (place, signal) => {
    while (true) {
      const { node, parent } = place;
      const result = node.kind === "file"
        ? await visitor.file(node, signal)
        : await visitor.directory(node, place.results, signal);
      if (!parent) return void (ofRoot = result);
      if (result !== undefined) parent.results.set(place.name, result);
      if (--parent.unfinished > 0) return;
      place = parent;
    }
  });
  return ofRoot;
}
