// A name's versions. All snapshots are walked together, and each version of a directory is read once.

import { TahoeError } from "../../../base/errors.ts";
import { mapInOrder } from "../../../base/limiter.ts";
import type { Directory, Tree } from "../../tree/tree.ts";
import type { SnapshotLink } from "../archives.ts";
import { savedChildrenOf } from "../format.ts";
import { type PathMatcher, pathMatcher } from "../patterns.ts";
import { type Aspect, aspectsBetween, type Version } from "./aspects.ts";
import { depthFirst, type Descent } from "./depth_first.ts";
import { DirectoryReader, type ReadOptions, READS_AT_ONCE, type Unreadable } from "./reader.ts";

export interface Match {
  readonly path: readonly string[];
  /** Oldest first. */
  readonly versions: readonly LastingVersion[];
}

export interface LastingVersion extends Version {
  /** The names of the snapshots, one after the other, that have it. */
  readonly snapshots: string[];
  /** How it differs from the version before. */
  readonly aspects: readonly Aspect[];
}

/** A version, with the positions of the snapshots that have it at the path in hand. */
interface Held extends Version {
  readonly holders: number[];
}

interface Search {
  readonly reader: DirectoryReader;
  readonly matcher: PathMatcher;
  readonly names: readonly string[];
}

interface Level {
  readonly children: ReadonlyMap<string, readonly Held[]>;
  readonly unreadable: readonly Unreadable[];
}

/** A pattern is for a name at any depth, unless it has a slash before its end: then for a path. */
export async function* findVersions(
  tree: Tree,
  snapshots: readonly SnapshotLink[],
  patterns: readonly string[],
  options: ReadOptions = {},
): AsyncGenerator<Match | Unreadable> {
  const search = {
    reader: new DirectoryReader(tree, options),
    matcher: pathMatcher(patterns.map((text) => /\/./s.test(text) ? text : `**/${text}`)),
    names: snapshots.map(({ name }) => name),
  };
  const tops = holdersByCap(snapshots.map(({ entry }, i) => ({ entry, holders: [i] })));
  search.reader.expect(tops.size);
  yield* depthFirst<Match | Unreadable>(within(search, [], await levelAt(search, [], tops)));
}

async function* within(
  search: Search,
  parent: readonly string[],
  level: Level,
): Descent<Match | Unreadable> {
  const { matcher, reader, names } = search;
  yield* level.unreadable;
  const children = [...level.children.keys()].sort().map((name) => {
    const [path, held] = [[...parent, name], level.children.get(name)!];
    return { path, held, directories: holdersByCap(matcher.mayMatchBelow(path) ? held : []) };
  });
  for (const { directories } of children) reader.expect(directories.size);
  const steps = mapInOrder(children, READS_AT_ONCE, async (child) => (
    { ...child, below: await levelAt(search, child.path, child.directories) }
  ));
  for await (const { path, held, below } of steps) {
    const matching = held.filter(({ saved }) => matcher.matches(path, saved.kind === "directory"));
    if (matching.length > 0) yield { path, versions: inOrder(matching, names) };
    yield { below: within(search, path, below) };
  }
}

/** What is of interest in all versions of one directory. */
async function levelAt(
  { reader, matcher, names }: Search,
  path: readonly string[],
  directories: ReadonlyMap<string, readonly number[]>,
): Promise<Level> {
  const children = new Map<string, Held[]>();
  const take = (directory: Directory, holders: readonly number[]): void => {
    for (const version of savedChildrenOf(directory).values()) {
      const [here, isDirectory] = [[...path, version.name], version.entry.kind === "directory"];
      const isWanted = matcher.matches(here, isDirectory) ||
        isDirectory && matcher.mayMatchBelow(here);
      if (!isWanted) continue;
      if (!children.has(version.name)) children.set(version.name, []);
      const known = children.get(version.name)!;
      const same = known.findLast((other) => isIdentical(other, version));
      if (same) same.holders.push(...holders);
      else known.push({ ...version, holders: [...holders] });
    }
  };
  const unreadable = await Promise.all(Array.from(directories, async ([cap, holders]) => {
    const error = await reader.read(cap, (directory) => take(directory, holders), path.length);
    if (!(error instanceof TahoeError)) return [];
    return holders.map((holder) => ({ snapshot: names[holder], path, error }));
  }));
  return { children, unreadable: unreadable.flat() };
}

function holdersByCap(held: readonly Pick<Held, "entry" | "holders">[]): Map<string, number[]> {
  const directories = held.filter(({ entry }) => entry.kind === "directory" && entry.readCap);
  return new Map(Array.from(
    Map.groupBy(directories, ({ entry }) => entry.readCap!),
    ([cap, group]) => [cap, group.flatMap(({ holders }) => holders).sort((a, b) => a - b)],
  ));
}

function isIdentical(a: Version, b: Version): boolean {
  return a.entry.readCap === b.entry.readCap && a.saved.isExact === b.saved.isExact &&
    aspectsBetween(a, b).length === 0;
}

function inOrder(held: readonly Held[], names: readonly string[]): LastingVersion[] {
  const sightings = held.flatMap((version) => version.holders.map((at) => ({ at, version })))
    .sort((a, b) => a.at - b.at);
  const versions: LastingVersion[] = [];
  for (const [i, { at, version }] of sightings.entries()) {
    const previous = sightings[i - 1];
    const aspects = previous ? aspectsBetween(previous.version, version) : [];
    const isOtherDirectory = previous && aspects[0] !== "kind" &&
      version.saved.kind === "directory" &&
      previous.version.entry.readCap !== version.entry.readCap;
    if (isOtherDirectory) aspects.unshift("content");
    if (previous?.at === at - 1 && aspects.length === 0) versions.at(-1)!.snapshots.push(names[at]);
    else {versions.push({
        entry: version.entry,
        saved: version.saved,
        snapshots: [names[at]],
        aspects,
      });}
  }
  return versions;
}
