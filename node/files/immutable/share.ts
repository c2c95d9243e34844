// One immutable share, checked against the cap: cap → extension block → hash trees → block.

import { equalBytes } from "../../../base/bytes.ts";
import type { ChkCap } from "../../../core/caps.ts";
import { type Extension, MAX_EXTENSION_SIZE, parseExtension } from "../../../core/chk/extension.ts";
import {
  type Layout,
  layoutOf,
  MAX_HEADER_SIZE,
  parseHeader,
  parseNumber,
} from "../../../core/chk/layout.ts";
import { segmentCountOf, type Shape } from "../../../core/chk/shape.ts";
import { TahoeError } from "../../../base/errors.ts";
import { MAX_CHAIN_SIZE, parseChain } from "../../../core/hash_chain.ts";
import { nodeOfLeaf, rootFrom } from "../../../core/hash_tree.ts";
import { blockHash, extensionHash } from "../../../core/hashes.ts";
import { HASH_SIZE } from "../../../core/keys.ts";
import type { ShareBytes } from "../share_bytes.ts";
import { StoredTree } from "../stored_tree.ts";

/** Up to this much is read on a guess, where the alternative is another round trip. */
const GUESS_SIZE = 64 * 1024;

export interface OpenShare {
  readonly layout: Layout;
  readonly extension: Extension;
  readonly blockTree: StoredTree;
  readonly ciphertextTree: StoredTree;
}

/** Asks at once for what opening the share will need, if the file has the `likely` shape. */
export function guessAhead(bytes: ShareBytes, likely: Shape, withFirstBlock: boolean): void {
  const layout = layoutOf(likely);
  const end = layout.extension + layout.numberSize + MAX_EXTENSION_SIZE;
  const blockSize = withFirstBlock ? likely.segmentSize / likely.needed : 0;
  if (end <= blockSize + GUESS_SIZE) return bytes.guess(0, end);
  bytes.guess(0, MAX_HEADER_SIZE + blockSize);
  const start = end - layout.ciphertextTree <= GUESS_SIZE ? layout.ciphertextTree : layout.chain;
  bytes.guess(start, end - start);
}

/** Fails as `corrupt` if the share is at fault, and as `malformed` if the cap is. */
export async function openShare(
  bytes: ShareBytes,
  cap: Pick<ChkCap, "extensionHash" | "needed" | "total" | "size">,
  shareNumber: number,
): Promise<OpenShare> {
  const layout = parseHeader(await bytes.readSome(0, MAX_HEADER_SIZE));
  const chainSize = layout.extension - layout.chain;
  if (chainSize < 0 || chainSize > MAX_CHAIN_SIZE) throw corrupt("its header is inconsistent");
  const { numberSize } = layout;
  const ending = await bytes.readSome(layout.chain, chainSize + numberSize + MAX_EXTENSION_SIZE);
  const framed = ending.subarray(chainSize);
  if (framed.length < numberSize) throw corrupt("it is cut short");
  const length = parseNumber(framed, numberSize);
  const block = framed.subarray(numberSize, numberSize + length);
  if (block.length < length || !equalBytes(extensionHash(block), cap.extensionHash)) {
    throw corrupt("its URI extension block does not match the cap");
  }
  const extension = parseExtension(block, cap);

  const chain = parseChain(ending.subarray(0, chainSize));
  const leaf = nodeOfLeaf(cap.total, shareNumber);
  const blockRoot = chain.get(leaf) ?? await bytes.read(layout.blockTree, HASH_SIZE);
  const shareRoot = rootFrom(leaf, blockRoot, chain);
  if (!shareRoot || !equalBytes(shareRoot, extension.shareRoot)) {
    throw corrupt("its share hashes fail their check");
  }

  const treeAt = (start: number, name: string, root: Uint8Array): StoredTree =>
    new StoredTree(name, segmentCountOf(extension.shape), root, (offset, size) => {
      return bytes.read(start + offset, size);
    });
  return {
    layout,
    extension,
    blockTree: treeAt(layout.blockTree, "block hashes", blockRoot),
    ciphertextTree: treeAt(layout.ciphertextTree, "ciphertext hashes", extension.ciphertextRoot),
  };
}

/** Fills `into` with a checked block, and returns the hash that its decoded segment must have. */
export async function readBlock(
  bytes: ShareBytes,
  share: OpenShare,
  segment: number,
  into: Uint8Array,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const { segmentSize, needed } = share.extension.shape;
  const hashes = Promise.all([share.blockTree.leaf(segment), share.ciphertextTree.leaf(segment)]);
  hashes.catch(() => {}); // Awaited second, so that this never fails while `into` is being filled.
  await bytes.readInto(share.layout.blocks + segment * (segmentSize / needed), into, signal);
  const [expected, segmentHash] = await hashes;
  if (!equalBytes(blockHash(into), expected)) throw corrupt(`block ${segment} fails its check`);
  return segmentHash;
}

function corrupt(reason: string): TahoeError {
  return new TahoeError("corrupt", reason);
}
