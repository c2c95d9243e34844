// The differences between two snapshots. Below two directories with one cap there are none.

import { createHash } from "node:crypto";
import { TahoeError } from "../../../base/errors.ts";
import { mapInOrder } from "../../../base/limiter.ts";
import { rootAt } from "../../tree/locations.ts";
import type { Tree } from "../../tree/tree.ts";
import type { SnapshotLink } from "../archives.ts";
import { savedChildrenOf, savedTopOf } from "../format.ts";
import { type Aspect, aspectsBetween, type Version } from "./aspects.ts";
import { depthFirst, type Descent } from "./depth_first.ts";
import { DirectoryReader, type ReadOptions, READS_AT_ONCE, type Unreadable } from "./reader.ts";

/** What is in only one of the two has no aspects. */
export interface Change {
  readonly path: readonly string[];
  readonly before?: Version;
  readonly after?: Version;
  readonly aspects: readonly Aspect[];
}

/** Of the first snapshot and the second. */
type Both<Item> = readonly (Item | undefined)[];
type Listing = ReadonlyMap<string, Version>;

interface Comparison {
  readonly tree: Tree;
  readonly reader: DirectoryReader;
  readonly names: readonly string[];
  readonly signal?: AbortSignal;
}

interface Step {
  readonly path: readonly string[];
  readonly findings: readonly (Change | Unreadable)[];
  /** Absent where there is nothing more to compare, or no way to. */
  readonly listings?: Both<Listing>;
}

/** In the order of names, with a directory before what is in it. */
export async function* diffSnapshots(
  tree: Tree,
  snapshots: readonly [SnapshotLink, SnapshotLink],
  options: ReadOptions = {},
): AsyncGenerator<Change | Unreadable> {
  const reader = new DirectoryReader(tree, options);
  const comparison = { tree, reader, names: snapshots.map(({ name }) => name), ...options };
  const tops = await Promise.all(snapshots.map(({ cap, entry }) =>
    reader.read(cap, (top) => ({
      version: { entry, saved: savedTopOf(entry.metadata, top) },
      listing: savedChildrenOf(top),
    }), 0)
  ));
  const [a, b] = tops;
  if (a instanceof TahoeError || b instanceof TahoeError) {
    return yield* unreadableAmong(comparison, [], tops);
  }
  const aspects = aspectsBetween(a.version, b.version);
  if (aspects.length > 0) yield { path: [], before: a.version, after: b.version, aspects };
  yield* depthFirst<Change | Unreadable>(within(comparison, [], [a.listing, b.listing]));
}

async function* within(
  comparison: Comparison,
  parent: readonly string[],
  listings: Both<Listing>,
): Descent<Change | Unreadable> {
  const names = [...new Set(listings.flatMap((listing) => [...listing?.keys() ?? []]))].sort();
  const pairs = names.map((name) => ({ name, pair: listings.map((one) => one?.get(name)) }))
    .filter(({ pair: [a, b] }) =>
      !a || !b || a.entry.readCap !== b.entry.readCap || aspectsBetween(a, b).length > 0
    );
  comparison.reader.expect(pairs.flatMap(({ pair }) => capsToRead(pair)).filter(Boolean).length);
  const steps = mapInOrder(
    pairs,
    READS_AT_ONCE,
    ({ name, pair }) => stepAt(comparison, [...parent, name], pair),
  );
  for await (const { path, findings, listings } of steps) {
    yield* findings;
    if (listings) yield { below: within(comparison, path, listings) };
  }
}

async function stepAt(
  comparison: Comparison,
  path: readonly string[],
  pair: Both<Version>,
): Promise<Step> {
  const [before, after] = pair;
  let aspects = before && after ? aspectsBetween(before, after) : [];
  if (before && after && mayHaveSameContent(before, after, aspects)) {
    const hashes = await Promise.all([before, after].map((file) => hashOf(comparison, file)));
    const findings = unreadableAmong(comparison, path, hashes);
    if (findings.length > 0) return { path, findings };
    if (hashes[0] === hashes[1]) aspects = aspects.filter((aspect) => aspect !== "content");
  }
  const changes = !before || !after || aspects.length > 0 ? [{ path, before, after, aspects }] : [];
  const caps = capsToRead(pair);
  if (!caps.some(Boolean)) return { path, findings: changes };
  const read = await Promise.all(
    caps.map((cap) => cap ? comparison.reader.read(cap, savedChildrenOf, path.length) : undefined),
  );
  const unreadable = unreadableAmong(comparison, path, read);
  if (unreadable.length > 0) return { path, findings: [...changes, ...unreadable] };
  return { path, findings: changes, listings: read as Both<Listing> };
}

function capsToRead(pair: Both<Version>): Both<string> {
  const caps = pair.map((one) => one?.entry.kind === "directory" ? one.entry.readCap : undefined);
  return caps[0] === caps[1] ? [] : caps;
}

/** The same bytes get another cap under another encoding, or another gateway's convergence secret. */
function mayHaveSameContent(a: Version, b: Version, aspects: readonly Aspect[]): boolean {
  const [first, second] = [a, b].map(({ entry }) => /^URI:CHK:\w+:\w+:(.*)/.exec(entry.readCap!));
  if (!aspects.includes("content") || a.entry.size !== b.entry.size || !first || !second) {
    return false;
  }
  return first[1] !== second[1] || !aspects.includes("mtime");
}

async function hashOf({ tree, signal }: Comparison, file: Version): Promise<string | TahoeError> {
  const hash = createHash("sha256");
  try {
    const { read } = await tree.open(rootAt(file.entry.readCap!), { signal, readsAll: true });
    for await (const piece of read(undefined, signal)) hash.update(piece);
    return hash.digest("hex");
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof TahoeError) return error;
    throw error;
  }
}

function unreadableAmong(
  { names }: Comparison,
  path: readonly string[],
  results: readonly unknown[],
): Unreadable[] {
  return results.flatMap((error, side) =>
    error instanceof TahoeError ? { snapshot: names[side], path, error } : []
  );
}
