// The nodes of the share hash tree that tie one share to the root: each a 2-byte index and a hash.

import { viewOf } from "../base/bytes.ts";
import { TahoeError } from "../base/errors.ts";
import { hashAt } from "./hash_tree.ts";
import { HASH_SIZE } from "./keys.ts";

export const CHAIN_LINK_SIZE: number = 2 + HASH_SIZE;
/** 256 shares need 9 links. */
export const MAX_CHAIN_SIZE: number = 64 * CHAIN_LINK_SIZE;

export function packChain(tree: Uint8Array, nodes: readonly number[]): Uint8Array {
  const chain = new Uint8Array(nodes.length * CHAIN_LINK_SIZE);
  nodes.forEach((node, link) => {
    viewOf(chain).setUint16(link * CHAIN_LINK_SIZE, node);
    chain.set(hashAt(tree, node), link * CHAIN_LINK_SIZE + 2);
  });
  return chain;
}

export function parseChain(chain: Uint8Array): Map<number, Uint8Array> {
  if (chain.length % CHAIN_LINK_SIZE !== 0 || chain.length > MAX_CHAIN_SIZE) {
    throw new TahoeError("corrupt", "its share hashes have an impossible length");
  }
  const nodes = new Map<number, Uint8Array>();
  for (let at = 0; at < chain.length; at += CHAIN_LINK_SIZE) {
    nodes.set(viewOf(chain).getUint16(at), chain.slice(at + 2, at + CHAIN_LINK_SIZE));
  }
  return nodes;
}

/**
 * Any order is valid, but Python writes its links in the order of a CPython set. Using the same one
 * makes our shares equal to its own, so operators can compare them. Holds for up to 18 nodes.
 */
export function inPythonSetOrder(nodes: readonly number[]): number[] {
  const small = hashTable(nodes.slice(0, 5), 8);
  return nodes.length < 5 ? small : hashTable([...small, ...nodes.slice(5)], 32);
}

function hashTable(values: readonly number[], size: number): number[] {
  const slots = new Array<number | undefined>(size).fill(undefined);
  for (const value of values) {
    for (let start = value % size, rest = value >> 5;; rest >>= 5) {
      const run = slots.slice(start, start + (start + 9 < size ? 10 : 1)).indexOf(undefined);
      if (run >= 0) {
        slots[start + run] = value;
        break;
      }
      start = (start * 5 + 1 + rest) % size;
    }
  }
  return slots.filter((value) => value !== undefined);
}
