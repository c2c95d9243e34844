// The block hash trees of all shares of an MDMF version. They grow with the file, so they lie in a
// spool, cut into the subtrees of groups of leaves, and only the roots of those are held.

import { concat } from "../../../base/bytes.ts";
import type { Clock } from "../../../base/clock.ts";
import { cutIntoBlocks } from "../../../core/chk/segment.ts";
import { blockLengthOf, segmentCountOf, type Shape } from "../../../core/chk/shape.ts";
import { encodeParity } from "../../../core/erasure/code.ts";
import {
  buildTree,
  hashAt,
  nodeOfLeaf,
  paddedLeafCount,
  treeSize,
} from "../../../core/hash_tree.ts";
import { blockHash, emptyLeafHash } from "../../../core/hashes.ts";
import { HASH_SIZE } from "../../../core/keys.ts";
import { Spool } from "../../transfers/spool.ts";
import type { Context } from "../context.ts";
import type { Run } from "./runs.ts";
import { SegmentCache, type Segments } from "./segments.ts";

/** Covers 128 MiB of a file, with 64 KiB of hashes for each share. */
export const MAX_GROUP_SIZE = 1024;

export class BlockTrees implements AsyncDisposable {
  readonly shape: Shape;
  readonly groupSize: number;
  /** With those that are only padding. */
  readonly groupCount: number;
  readonly #spool: Spool;
  readonly #clock: Clock;
  /** By share, the root of each group. */
  readonly #roots: Uint8Array[];
  #added = 0;

  constructor(
    { leanSpools, clock }: Pick<Context, "leanSpools" | "clock">,
    shape: Shape,
    maxGroupSize = MAX_GROUP_SIZE,
  ) {
    const padded = paddedLeafCount(segmentCountOf(shape));
    this.shape = shape;
    this.groupSize = Math.min(padded, maxGroupSize);
    this.groupCount = padded / this.groupSize;
    this.#spool = new Spool(leanSpools);
    this.#clock = clock;
    const size = this.groupCount * HASH_SIZE;
    this.#roots = Array.from({ length: shape.total }, () => new Uint8Array(size));
  }

  /** The next group's subtree of each share. */
  async add(subtrees: readonly Uint8Array[]): Promise<void> {
    for (const [share, subtree] of subtrees.entries()) {
      hashAt(this.#roots[share], this.#added).set(hashAt(subtree, 0));
      await this.#spool.append(subtree);
    }
    this.#added++;
  }

  /** Adds every group. The leaves outside `run` are those of `old`. */
  async hash(segments: Segments, run: Run, old?: BlockTrees, signal?: AbortSignal): Promise<void> {
    const { shape, shape: { needed, total }, groupSize } = this;
    const count = segmentCountOf(shape);
    using cache = new SegmentCache(shape, segments, this.#clock);
    const scratch = new Uint8Array((total - needed) * Math.max(0, blockLengthOf(shape, 0)));
    const shares = [...this.#roots.keys()];

    for (let group = 0; group < this.groupCount; group++) {
      const start = group * groupSize;
      const [first, end] = [Math.max(start, run.first), Math.min(start + groupSize, run.end)];
      const isOld = old !== undefined && group < old.groupCount;
      if (isOld && first >= end && old.groupSize === groupSize) {
        const size = 2 * groupSize - 1;
        await this.add(await Promise.all(shares.map((share) => old.#nodes(share, group, 0, size))));
        continue;
      }
      const leaves = shares.map(() => new Uint8Array(groupSize * HASH_SIZE));
      for (const share of isOld ? shares : []) {
        leaves[share].set(await old!.#nodes(share, group, old!.groupSize - 1, old!.groupSize));
      }
      for (let leaf = Math.max(start, count); leaf < start + groupSize; leaf++) {
        const hash = emptyLeafHash(leaf);
        for (const ofShare of leaves) hashAt(ofShare, leaf - start).set(hash);
      }
      const hashing = cache.map({ first, end }, (batch, at) => {
        for (const [i, { salt, ciphertext }] of batch.entries()) {
          const length = blockLengthOf(shape, at + i);
          const primary = cutIntoBlocks(ciphertext, needed, length);
          const parity = cutIntoBlocks(scratch, total - needed, length);
          encodeParity(primary, parity);
          [...primary, ...parity].forEach((block, share) => {
            hashAt(leaves[share], at + i - start).set(blockHash(salt, block));
          });
        }
      });
      for await (const _ of hashing) signal?.throwIfAborted();
      const padding = start < count ? undefined : buildTree(leaves[0]);
      await this.add(leaves.map((ofShare) => padding ?? buildTree(ofShare)));
    }
  }

  rootOf(share: number): Uint8Array {
    return hashAt(buildTree(this.#roots[share]), 0);
  }

  leaf(share: number, segment: number): Promise<Uint8Array> {
    const { groupSize } = this;
    const group = Math.floor(segment / groupSize);
    return this.#nodes(share, group, nodeOfLeaf(groupSize, segment % groupSize), 1);
  }

  /** The tree as its share stores it: level by level, from the root. */
  async *pieces(share: number): AsyncGenerator<Uint8Array> {
    yield buildTree(this.#roots[share]);
    for (let width = 2; width <= this.groupSize; width *= 2) {
      const step = this.groupSize / width;
      for (let group = 0; group < this.groupCount; group += step) {
        const length = Math.min(step, this.groupCount - group);
        const parts = Array.from(
          { length },
          (_, i) => this.#nodes(share, group + i, width - 1, width),
        );
        yield concat(await Promise.all(parts));
      }
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#spool[Symbol.asyncDispose]();
  }

  async #nodes(share: number, group: number, node: number, count: number): Promise<Uint8Array> {
    const start = (group * this.shape.total + share) * treeSize(this.groupSize);
    const nodes = new Uint8Array(count * HASH_SIZE);
    await this.#spool.read(start + node * HASH_SIZE, nodes);
    return nodes;
  }
}
