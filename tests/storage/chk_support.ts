// Real immutable shares, and forged ones that agree with themselves.

import { concat } from "../../base/bytes.ts";
import { packExtension, parseExtension } from "../../core/chk/extension.ts";
import { parseHeader } from "../../core/chk/layout.ts";
import { CHAIN_LINK_SIZE, parseChain } from "../../core/hash_chain.ts";
import { buildTree, hashAt, nodeOfLeaf, rootFrom } from "../../core/hash_tree.ts";
import { blockHash } from "../../core/hashes.ts";
import { seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";

/** Share 0 of a 2-of-3 file with segments of 3000 bytes, without its container. */
export async function chkShare(seed: string, size: number): Promise<Uint8Array> {
  await using grid = await LocalGrid.start(1, { needed: 2, happy: 1, total: 3 });
  await grid.put(seededBytes(seed, size));
  const [, bytes] = [...grid.servers[0].disk.files()].find(([path]) => path.endsWith("/0"));
  return bytes.slice(12, -72);
}

export function dataIn(bytes: Uint8Array) {
  const read = (at, into) => {
    const part = bytes.subarray(at, at + into.length);
    into.set(part);
    return Promise.resolve(into.subarray(0, part.length));
  };
  return { length: bytes.length, read };
}

export function flipped(bytes: Uint8Array, at: number): Uint8Array {
  return bytes.with(at, bytes.at(at) ^ 1);
}

/** Where the value of a hash in the URI extension block starts. */
export function fieldAt(share: Uint8Array, name: string): number {
  return Buffer.from(share).lastIndexOf(`${name}:32:`) + name.length + 4;
}

/** Share 0 with all its hashes made to fit its blocks, its links and its ciphertext leaves. */
export function forged(original: Uint8Array): Uint8Array {
  const share = original.slice();
  const layout = parseHeader(share);
  const extension = parseExtension(share.subarray(layout.extension + 4));
  const { segmentSize, needed, total } = extension.shape;
  const blocks = share.subarray(layout.blocks, layout.unusedTree);
  const leaves = [];
  for (let at = 0; at < blocks.length; at += segmentSize / needed) {
    leaves.push(blockHash(blocks.subarray(at, at + segmentSize / needed)));
  }
  const blockTree = buildTree(concat(leaves));
  const firstLeaf = layout.ciphertextTree + 32 * nodeOfLeaf(leaves.length, 0);
  const ciphertextTree = buildTree(share.slice(firstLeaf, firstLeaf + 32 * leaves.length));
  share.set(blockTree, layout.blockTree);
  share.set(ciphertextTree, layout.ciphertextTree);
  const [leaf, blockRoot] = [nodeOfLeaf(total, 0), hashAt(blockTree, 0)];
  for (let at = layout.chain; at < layout.extension; at += CHAIN_LINK_SIZE) {
    if (share[at + 1] === leaf) share.set(blockRoot, at + 2);
  }
  const chain = parseChain(share.subarray(layout.chain, layout.extension));
  const roots = {
    shareRoot: rootFrom(leaf, blockRoot, chain),
    ciphertextRoot: hashAt(ciphertextTree, 0),
  };
  share.set(packExtension({ ...extension, ...roots }), layout.extension + 4);
  return share;
}
