// The costly part of encoding one segment. It needs nothing of the others, so any thread can do it.

import { encodeParity } from "../erasure/code.ts";
import { blockHash, segmentHash } from "../hashes.ts";
import { HASH_SIZE } from "../keys.ts";

export interface Segment {
  readonly needed: number;
  readonly total: number;
  readonly ciphertext: Uint8Array;
  /** Room for the blocks that the erasure code adds, one after another. */
  readonly parity: Uint8Array;
}

export interface EncodedSegment extends Segment {
  /** Of each block by share number, and then of the ciphertext. */
  readonly hashes: Uint8Array;
}

export function encodeSegment(segment: Segment): EncodedSegment {
  const { needed, total, ciphertext } = segment;
  const blocks = blocksOf(segment);
  encodeParity(blocks.slice(0, needed), blocks.slice(needed));
  const hashes = new Uint8Array((total + 1) * HASH_SIZE);
  blocks.forEach((block, share) => hashes.set(blockHash(block), share * HASH_SIZE));
  hashes.set(segmentHash(ciphertext), total * HASH_SIZE);
  return { ...segment, hashes };
}

export function paritySizeOf(length: number, needed: number, total: number): number {
  return Math.ceil(length / needed) * (total - needed);
}

/** By share number. */
export function blocksOf({ needed, total, ciphertext, parity }: Segment): Uint8Array[] {
  const length = Math.ceil(ciphertext.length / needed);
  return [
    ...cutIntoBlocks(ciphertext, needed, length),
    ...cutIntoBlocks(parity, total - needed, length),
  ];
}

/** Views of `bytes`, except that a block which runs past the end is a copy padded with zeros. */
export function cutIntoBlocks(bytes: Uint8Array, count: number, length: number): Uint8Array[] {
  return Array.from({ length: count }, (_, i) => {
    const block = bytes.subarray(i * length, (i + 1) * length);
    if (block.length === length) return block;
    const padded = new Uint8Array(length);
    padded.set(block);
    return padded;
  });
}
