// Snapshots that are written straight into a tree, and a tree that counts and spoils its reads.

import { utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { linkSnapshot, readArchives } from "../../node/backup/archives.ts";
import { linkNamesOf, metadataOf, topMetadataOf } from "../../node/backup/format.ts";
import { generateKey } from "../../node/files/mutable/key_pool.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

export const DAY = 86_400_000;
export const START = Date.parse("2026-03-01T12:00:00Z");

/** A string is a file's text, and an object a directory. `[node, saved]` gives one other metadata. */
export async function store(tree, node) {
  const [content, more] = Array.isArray(node) ? node : [node];
  const common = { isExact: true, mode: 0o644, uid: 1, gid: 1, mtime: 10n ** 18n, ...more };
  if (typeof content === "string") {
    const { cap } = await tree.write(undefined, [utf8(content)]);
    return { cap, saved: { kind: "file", size: utf8(content).length, ...common } };
  }
  const names = Object.keys(content);
  const links = await Promise.all(
    linkNamesOf(names).map(async (linkName, i) => {
      const { cap, saved } = await store(tree, content[names[i]]);
      const metadata = metadataOf(saved, names[i] === linkName ? undefined : names[i]);
      return [linkName, { readCap: cap, metadata: JSON.parse(JSON.stringify(metadata)) }];
    }),
  );
  const cap = await tree.makeDirectory(undefined, { format: "CHK", children: links });
  return { cap, links, saved: { kind: "directory", ...common } };
}

/** Too long for a literal cap. */
export const text = (seed: string, length = 200) => seed.padEnd(length, ".");

/** Each grid may use the same two, which saves most of a test's time. */
const KEYS = await Promise.all([generateKey(), generateKey()]);

export async function startTarget(trees = []) {
  const grid = await LocalGrid.start(3, { needed: 2, happy: 3, total: 3, maxSegmentSize: 2 ** 20 });
  const target = {
    root: await grid.tree.makeDirectory(undefined, { privateKey: KEYS[0] }),
    path: [],
  };
  await grid.tree.makeDirectory({ ...target, path: ["Archives"] }, { privateKey: KEYS[1] });
  const bench = {
    grid,
    target,
    /** The caps of the immutable directories that were read through `tree`. */
    reads: [] as string[],
    lost: new Set<string>(),
    /** Runs before each of those reads. */
    onRead: undefined as undefined | (() => unknown),
    tree: new Proxy(grid.tree, {
      get: spied,
    }),
    async save(node, time: number) {
      const { cap, saved, links } = await store(grid.tree, node);
      const named = links.map(([name, { metadata }]) => [name, metadata]);
      const metadata = JSON.parse(JSON.stringify(topMetadataOf(saved, named)));
      await linkSnapshot(grid.tree, target, { readCap: cap, metadata }, {
        clock: new ManualClock(time),
      });
    },
    capOf: async (node) => (await store(grid.tree, node)).cap,
    archives: () => readArchives(grid.tree, target),
    [Symbol.asyncDispose]: () => grid[Symbol.asyncDispose](),
  };
  function spied(tree, method) {
    if (method !== "list") return tree[method].bind(tree);
    return async (at, options) => {
      if (/^URI:DIR2-(CHK|LIT)/.test(at.root)) {
        bench.reads.push(at.root);
        await bench.onRead?.();
      }
      if (bench.lost.has(at.root)) throw new TahoeError("unrecoverable", "no shares");
      return await tree.list(at, options);
    };
  }
  for (const [day, node] of trees.entries()) await bench.save(node, START + day * DAY);
  return bench;
}
