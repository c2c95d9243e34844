// An update at an offset of an MDMF file. The segments that it does not touch keep their salts, and so
// their blocks, which stay where they are. Their hashes come from the trees that the shares hold.

import { concat, equalBytes, NO_BYTES } from "../../../base/bytes.ts";
import { segmentCountOf } from "../../../core/chk/shape.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { buildTree, hashAt } from "../../../core/hash_tree.ts";
import { mdmfOffsetOf } from "../../../core/mutable/layout.ts";
import { type Source, Spool } from "../../transfers/spool.ts";
import type { Context } from "../context.ts";
import { damageOf } from "../ledger/damage.ts";
import { BlockTrees } from "./block_trees.ts";
import { type Fetching, retrieve } from "./retrieve.ts";
import { isIn, NO_RUN, type Run, runOver } from "./runs.ts";
import { copySegments, encrypting, type Segments } from "./segments.ts";
import { MutableShare } from "./share.ts";
import { type Copy, hashContent, sourceOf, type StreamedContent } from "./streamed.ts";
import type { SeenShare } from "./survey.ts";

/** `offset` is within the version or at its end. Nothing is written here. */
export async function prepareUpdate(
  context: Context,
  fetching: Fetching,
  offset: number,
  data: Source,
  cleanup: AsyncDisposableStack,
): Promise<{ base: Copy; content: StreamedContent }> {
  const { survey, holding, holding: { version }, signal } = fetching;
  const { storageIndex, readKey } = survey.cap;
  const shape = { ...version.shape, size: Math.max(version.shape.size, offset + data.size) };
  const run = runOver(shape, offset, data.size);
  const [before, after] = await readEdges(context, fetching, run, offset, offset + data.size);

  // Once shares are being patched they have two sets of trees, so the blocks are checked against ours.
  let copied: Promise<Segments> | undefined;
  const copyAllBut = ({ first, end }: Run, known?: BlockTrees): Promise<Segments> => {
    const runs = [{ first: 0, end: first }, { first: end, end: segmentCountOf(version.shape) }];
    const hashOf = known?.leaf.bind(known);
    // A write that has begun runs to its end.
    const how = known ? { survey, holding, hashOf } : fetching;
    return copied ??= copySegments(context, how, runs, cleanup.use(new Spool(context.leanSpools)));
  };
  const oldSegments: Segments = async (segment) => (await copied!)(segment);
  // Only a share has its own tree. That of a missing one takes the whole file to make.
  const oldTrees = await fetchTrees(context, fetching, cleanup) ??
    (await hashContent(context, version.shape, await copyAllBut(NO_RUN), cleanup, signal)).trees;

  const oldRoots = Array.from({ length: shape.total }, (_, share) => oldTrees.rootOf(share));
  const oldRoot = hashAt(buildTree(concat(oldRoots)), 0);
  const fits = (seen: SeenShare): boolean =>
    seen.head !== undefined && !seen.damage && equalBytes(seen.head.version.rootHash, oldRoot) &&
    seen.head.version.format === "MDMF" && seen.head.blocksAt === mdmfOffsetOf(shape, 0) &&
    !damageOf(context.ledger, seen.server, { storageIndex, shareNumber: seen.shareNumber });
  const patchOf = (run: Run): StreamedContent["patch"] => {
    return { run, fits, fetchRest: () => copyAllBut(run, oldTrees) };
  };

  const touched = encrypting(context, readKey!, shape, sourceOf(before, data, after), run.first);
  const trees = cleanup.use(new BlockTrees(context, shape));
  await trees.hash(touched, run, oldTrees, signal);
  const unchanged = { trees: oldTrees, segments: oldSegments, patch: patchOf(NO_RUN) };
  return {
    base: { survey, holding, content: unchanged, salts: [] },
    content: {
      trees,
      segments: (segment) => (isIn(run, segment) ? touched : oldSegments)(segment),
      patch: patchOf(run),
    },
  };
}

/** The old plaintext of `run` that lies before `start`, and that after `end`. */
async function readEdges(
  context: Context,
  { survey, holding, signal }: Fetching,
  run: Run,
  start: number,
  end: number,
): Promise<Uint8Array[]> {
  if (start === end) return [NO_BYTES, NO_BYTES];
  const { size, segmentSize } = holding.version.shape;
  const [from, to] = [run.first * segmentSize, Math.min(size, run.end * segmentSize)];
  const read = async (offset: number, end: number): Promise<Uint8Array> => {
    const span = { offset, size: Math.max(0, end - offset) };
    return concat(await Array.fromAsync(retrieve(context, survey, holding, span, signal)));
  };
  if (run.end - run.first > 1 || from === start || to <= end) {
    return [await read(from, start), await read(end, to)];
  }
  const segment = await read(from, to);
  return [segment.subarray(0, start - from), segment.subarray(end - from)];
}

/** Undefined unless, for every share number, a server gives a tree that passes its check. */
async function fetchTrees(
  context: Context,
  { survey, holding, signal }: Fetching,
  cleanup: AsyncDisposableStack,
): Promise<BlockTrees | undefined> {
  const { shape } = holding.version;
  if (holding.distinct < shape.total) return undefined;
  const trees = cleanup.use(new BlockTrees(context, shape));
  const lifetime = signal ?? new AbortController().signal;
  const shares = holding.shares.map((seen) =>
    new MutableShare(seen, survey.cap.storageIndex, lifetime)
  );
  const holders = Map.groupBy(shares, ({ shareNumber }) => shareNumber);
  const fetch = async (shareNumber: number, group: number): Promise<Uint8Array | undefined> => {
    for (const share of holders.get(shareNumber)!) {
      try {
        return await (await share.open()).subtree(trees.groupSize, group);
      } catch (error) {
        if (!(error instanceof TahoeError)) throw error;
        if (isKind(error, "corrupt")) share.seen.damage ??= error.message;
      }
    }
  };
  for (let group = 0; group < trees.groupCount; group++) {
    const subtrees = await Promise.all(
      Array.from({ length: shape.total }, (_, n) => fetch(n, group)),
    );
    if (!subtrees.every((subtree) => subtree !== undefined)) return undefined;
    await trees.add(subtrees);
  }
  return trees;
}
