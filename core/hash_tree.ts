// Merkle trees as shares store them: every node, root first, the children of i at 2i+1 and 2i+2.
// The leaves are padded to a power of two.

import { emptyLeafHash, parentHash } from "./hashes.ts";
import { HASH_SIZE } from "./keys.ts";

export function paddedLeafCount(leafCount: number): number {
  let padded = 1;
  while (padded < leafCount) padded *= 2;
  return padded;
}

export function treeSize(leafCount: number): number {
  return (2 * paddedLeafCount(leafCount) - 1) * HASH_SIZE;
}

export function nodeOfLeaf(leafCount: number, leaf: number): number {
  return paddedLeafCount(leafCount) - 1 + leaf;
}

export function hashAt(hashes: Uint8Array, index: number): Uint8Array {
  return hashes.subarray(index * HASH_SIZE, (index + 1) * HASH_SIZE);
}

/** `leaves` are hashes, one after another. */
export function buildTree(leaves: Uint8Array): Uint8Array {
  const leafCount = leaves.length / HASH_SIZE;
  const firstLeaf = nodeOfLeaf(leafCount, 0);
  const tree = new Uint8Array(treeSize(leafCount));
  tree.set(leaves, firstLeaf * HASH_SIZE);
  for (let leaf = leafCount; leaf <= firstLeaf; leaf++) {
    hashAt(tree, firstLeaf + leaf).set(emptyLeafHash(leaf));
  }
  for (let node = firstLeaf - 1; node >= 0; node--) {
    hashAt(tree, node).set(parentHash(hashAt(tree, 2 * node + 1), hashAt(tree, 2 * node + 2)));
  }
  return tree;
}

/** The nodes that link `node` to the root, from the bottom up. */
export function siblingsOf(node: number): number[] {
  const siblings = [];
  for (; node > 0; node = Math.floor((node - 1) / 2)) siblings.push(node % 2 ? node + 1 : node - 1);
  return siblings;
}

/** The root that `hash` at `node` leads to, or undefined if `known` lacks a sibling. */
export function rootFrom(
  node: number,
  hash: Uint8Array,
  known: ReadonlyMap<number, Uint8Array>,
): Uint8Array | undefined {
  for (const sibling of siblingsOf(node)) {
    const other = known.get(sibling);
    if (!other) return undefined;
    hash = sibling % 2 ? parentHash(other, hash) : parentHash(hash, other);
  }
  return hash;
}
