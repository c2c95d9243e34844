// Where the parts of an immutable share lie: a header, the blocks, an unused tree, the ciphertext
// tree, the block tree, the share's hash chain, and the URI extension block after its length.

import { viewOf } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { CHAIN_LINK_SIZE } from "../hash_chain.ts";
import { paddedLeafCount, treeSize } from "../hash_tree.ts";
import { segmentCountOf, type Shape } from "./shape.ts";

const SECTIONS = [
  "blocks",
  "unusedTree",
  "ciphertextTree",
  "blockTree",
  "chain",
  "extension",
] as const;

/** The offset of each section. Version 1 has 4-byte numbers, and version 2 has 8-byte ones. */
export type Layout = Readonly<Record<typeof SECTIONS[number], number> & { numberSize: 4 | 8 }>;

export const MAX_HEADER_SIZE: number = headerSizeOf(8);

function headerSizeOf(numberSize: number): number {
  return 4 + (2 + SECTIONS.length) * numberSize;
}

export function layoutOf(shape: Shape): Layout {
  const tree = treeSize(segmentCountOf(shape));
  const chainSize = (Math.log2(paddedLeafCount(shape.total)) + 1) * CHAIN_LINK_SIZE;
  const layoutWith = (numberSize: 4 | 8): Layout => {
    const blocks = headerSizeOf(numberSize);
    const unusedTree = blocks + Math.ceil(shape.size / shape.needed);
    const [ciphertextTree, blockTree, chain] = [1, 2, 3].map((trees) => unusedTree + trees * tree);
    const extension = chain + chainSize;
    return { numberSize, blocks, unusedTree, ciphertextTree, blockTree, chain, extension };
  };
  const narrow = layoutWith(4);
  return narrow.extension < 2 ** 32 ? narrow : layoutWith(8);
}

export function packHeader(shape: Shape, layout: Layout): Uint8Array {
  const { numberSize } = layout;
  const header = new Uint8Array(headerSizeOf(numberSize));
  viewOf(header).setUint32(0, numberSize / 4);
  const numbers = [
    shape.segmentSize / shape.needed,
    layout.unusedTree - layout.blocks,
    ...SECTIONS.map((section) => layout[section]),
  ];
  numbers.forEach((value, i) => header.set(packNumber(value, numberSize), 4 + i * numberSize));
  return header;
}

/** The offsets are the server's word: whatever they lead to must still be checked. */
export function parseHeader(header: Uint8Array): Layout {
  const version = header.length >= 4 ? parseNumber(header, 4) : 1;
  if (version !== 1 && version !== 2) {
    throw new TahoeError("corrupt", `its header has the unknown version ${version}`);
  }
  const numberSize = version === 1 ? 4 : 8;
  if (header.length < headerSizeOf(numberSize)) {
    throw new TahoeError("corrupt", "it ends within its header");
  }
  const offsets = SECTIONS.map((_, i) =>
    parseNumber(header.subarray(4 + (2 + i) * numberSize), numberSize)
  );
  if (offsets.some((offset) => offset > Number.MAX_SAFE_INTEGER / 2)) {
    throw new TahoeError("corrupt", "its header has an impossible offset");
  }
  const [blocks, unusedTree, ciphertextTree, blockTree, chain, extension] = offsets;
  return { numberSize, blocks, unusedTree, ciphertextTree, blockTree, chain, extension };
}

export function packNumber(value: number, size: 4 | 8): Uint8Array {
  const bytes = new Uint8Array(8);
  viewOf(bytes).setBigUint64(0, BigInt(value));
  return bytes.subarray(8 - size);
}

export function parseNumber(bytes: Uint8Array, size: 4 | 8): number {
  return size === 4 ? viewOf(bytes).getUint32(0) : Number(viewOf(bytes).getBigUint64(0));
}
