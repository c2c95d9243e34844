// An MDMF version whose shares are made while they are sent. One pass over its segments gives the
// hash trees, and so the header, after which every request has a known length.

import { collect } from "../../../base/bytes.ts";
import { cutIntoBlocks } from "../../../core/chk/segment.ts";
import { blockLengthOf, type Shape } from "../../../core/chk/shape.ts";
import { encodeBlock } from "../../../core/erasure/code.ts";
import { treeSize } from "../../../core/hash_tree.ts";
import type { ReadKey } from "../../../core/keys.ts";
import { signVersion } from "../../../core/mutable/encoder.ts";
import { mdmfOffsetOf, packMdmfHeader, SALT_SIZE } from "../../../core/mutable/layout.ts";
import type { Credentials } from "../../../core/mutable/signing_key.ts";
import { piecesOf, type StreamedData, type WriteData } from "../../storage/storage.ts";
import { type Source, Spool } from "../../transfers/spool.ts";
import type { Context } from "../context.ts";
import { BlockTrees } from "./block_trees.ts";
import type { NewShares } from "./replacement.ts";
import { type Fetching, type Reading, readVersion } from "./retrieve.ts";
import { allOf, type Run } from "./runs.ts";
import { copySegments, SegmentCache, type Segments } from "./segments.ts";
import type { SeenShare } from "./survey.ts";

/** An MDMF file up to this size is encoded in memory, and so is a piece of a share. */
export const MAX_HELD_SIZE: number = 2 ** 20;

/** Hashed, and yet to be numbered and signed. */
export interface StreamedContent {
  readonly trees: BlockTrees;
  readonly segments: Segments;
  /** For content that differs from a stored version only in `run`. */
  readonly patch?: {
    readonly run: Run;
    /** Whether the share has all the other blocks. */
    fits(seen: SeenShare): boolean;
    /** Must come before any of the other segments is asked for. */
    fetchRest(): Promise<unknown>;
  };
}

export type Content = Uint8Array | Source | StreamedContent;

/** A stored version, with all that is needed to write it again. */
export type Copy = Omit<Reading, "content"> & { readonly content: Uint8Array | StreamedContent };

export function sizeOfContent(content: Content): number {
  if (content instanceof Uint8Array) return content.length;
  return "trees" in content ? content.trees.shape.size : content.size;
}

export async function bytesOf(content: Uint8Array | Source): Promise<Uint8Array> {
  if (content instanceof Uint8Array) return content;
  const bytes = new Uint8Array(content.size);
  await content.read(0, bytes);
  return bytes;
}

/** The parts, one after another. */
export function sourceOf(...parts: (Uint8Array | Source)[]): Source {
  return {
    size: parts.reduce((sum, part) => sum + sizeOfContent(part), 0),
    async read(offset, into) {
      for (const part of parts) {
        const size = sizeOfContent(part);
        const piece = into.subarray(0, Math.max(0, size - offset));
        if (part instanceof Uint8Array) piece.set(part.subarray(offset, offset + piece.length));
        else if (piece.length > 0) await part.read(offset, piece);
        [offset, into] = [Math.max(0, offset - size), into.subarray(piece.length)];
      }
    },
  };
}

export async function hashContent(
  context: Context,
  shape: Shape,
  segments: Segments,
  cleanup: AsyncDisposableStack,
  signal?: AbortSignal,
): Promise<StreamedContent> {
  const trees = cleanup.use(new BlockTrees(context, shape));
  await trees.hash(segments, allOf(shape), undefined, signal);
  return { trees, segments };
}

/** A small version or an SDMF one is read into memory, with `readKey`, and any other into a spool. */
export async function copyVersion(
  context: Context,
  fetching: Fetching,
  cleanup: AsyncDisposableStack,
  readKey?: ReadKey,
): Promise<Copy> {
  const { survey, holding, holding: { version: { format, shape } }, signal } = fetching;
  if (format === "SDMF" || shape.size <= MAX_HELD_SIZE) {
    return await readVersion(context, survey, holding, signal, readKey);
  }
  const spool = cleanup.use(new Spool(context.leanSpools));
  const segments = await copySegments(context, fetching, [allOf(shape)], spool);
  const content = await hashContent(context, shape, segments, cleanup, signal);
  return { survey, holding, content, salts: [] };
}

export function signContent(
  { clock }: Context,
  { trees, segments, patch }: StreamedContent,
  key: Credentials,
  sequenceNumber: number,
): NewShares & Disposable {
  const { shape, shape: { needed, total } } = trees;
  const roots = Array.from({ length: total }, (_, share) => trees.rootOf(share));
  const { version, prefix, partsOf } = signVersion(
    { format: "MDMF", sequenceNumber, shape },
    key,
    roots,
  );
  const all = allOf(shape);
  const treeAt = mdmfOffsetOf(shape, all.end);
  const treeLength = treeSize(all.end);
  const cache = new SegmentCache(shape, segments, clock);

  const blocksOf = (share: number, run: Run): StreamedData => ({
    length: mdmfOffsetOf(shape, run.end) - mdmfOffsetOf(shape, run.first),
    pieces() {
      const buffer = new Uint8Array(cache.batchLength * (SALT_SIZE + shape.segmentSize / needed));
      return cache.map(run, (batch, first) => {
        let size = 0;
        for (const [i, { salt, ciphertext }] of batch.entries()) {
          const length = blockLengthOf(shape, first + i);
          buffer.set(salt, size);
          const block = buffer.subarray(size += SALT_SIZE, size += length);
          encodeBlock(cutIntoBlocks(ciphertext, needed, length), share, block);
        }
        return buffer.subarray(0, size);
      });
    },
  });

  return {
    version,
    prefix,
    shareSize: treeAt + treeLength,
    async changeOf(share, seen) {
      const header = packMdmfHeader(version, partsOf(share));
      const tree = { length: treeLength, pieces: () => trees.pieces(share) };
      const newLength = treeAt + treeLength;
      if (!seen || !patch?.fits(seen)) {
        await patch?.fetchRest();
        const data = await joined(header, blocksOf(share, all), tree);
        return { writes: [{ offset: 0, data }], newLength };
      }
      const writes = [
        { offset: 0, data: header },
        {
          offset: mdmfOffsetOf(shape, patch.run.first),
          data: await joined(blocksOf(share, patch.run)),
        },
        { offset: treeAt, data: await joined(tree) },
      ];
      return { writes: writes.filter(({ data }) => data.length > 0), newLength };
    },
    [Symbol.dispose]: () => cache[Symbol.dispose](),
  };
}

async function joined(...parts: WriteData[]): Promise<WriteData> {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  async function* pieces(): AsyncGenerator<Uint8Array> {
    for (const part of parts) yield* piecesOf(part);
  }
  return length > MAX_HELD_SIZE ? { length, pieces } : await collect(pieces(), () => {});
}
