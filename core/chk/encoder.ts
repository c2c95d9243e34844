// Turns a file's ciphertext, one segment after another, into the bytes of its shares.

import { equalBytes, NO_BYTES } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { inPythonSetOrder, packChain } from "../hash_chain.ts";
import { buildTree, hashAt, nodeOfLeaf, siblingsOf } from "../hash_tree.ts";
import { ciphertextHasher, extensionHash } from "../hashes.ts";
import { HASH_SIZE } from "../keys.ts";
import { type Extension, extensionSizeOf, packExtension } from "./extension.ts";
import { type Layout, layoutOf, packHeader, packNumber } from "./layout.ts";
import { blocksOf, type EncodedSegment, encodeSegment } from "./segment.ts";
import { blockLengthOf, segmentCountOf, segmentLengthOf, type Shape } from "./shape.ts";

export interface Ending {
  readonly extensionHash: Uint8Array;
  /** By share number: all that follows the share's last block. */
  readonly trailers: readonly (readonly Uint8Array[])[];
}

export function shareSizeOf(shape: Shape, original?: Extension): number {
  const { extension, numberSize } = layoutOf(shape);
  return extension + numberSize + (original?.packed.length ?? extensionSizeOf(shape));
}

export class Encoder {
  readonly header: Uint8Array;
  readonly #shape: Shape;
  readonly #layout: Layout;
  readonly #ciphertext = ciphertextHasher();
  readonly #segmentHashes: Uint8Array;
  readonly #blockHashes: Uint8Array[];
  #segment = 0;

  constructor(shape: Shape) {
    const leavesSize = segmentCountOf(shape) * HASH_SIZE;
    this.#shape = shape;
    this.#layout = layoutOf(shape);
    this.header = packHeader(shape, this.#layout);
    this.#segmentHashes = new Uint8Array(leavesSize);
    this.#blockHashes = Array.from({ length: shape.total }, () => new Uint8Array(leavesSize));
  }

  /** The size of the `scratch` that the next segment needs. */
  get scratchSize(): number {
    return blockLengthOf(this.#shape, this.#segment) * (this.#shape.total - this.#shape.needed);
  }

  /** The next segment's blocks by share number, as views of `ciphertext` and `scratch`. */
  encode(ciphertext: Uint8Array, scratch: Uint8Array = NO_BYTES): Uint8Array[] {
    const { needed, total } = this.#shape;
    return this.add(encodeSegment({ needed, total, ciphertext, parity: scratch }));
  }

  /** Like `encode`, for a segment that was encoded elsewhere. */
  add(encoded: EncodedSegment): Uint8Array[] {
    const { ciphertext, hashes, total } = encoded;
    const segment = this.#segment++;
    if (ciphertext.length !== segmentLengthOf(this.#shape, segment)) {
      throw new RangeError(`segment ${segment} has the wrong length, ${ciphertext.length}`);
    }
    this.#ciphertext.update(ciphertext);
    hashAt(this.#segmentHashes, segment).set(hashAt(hashes, total));
    this.#blockHashes.forEach((leaves, share) =>
      hashAt(leaves, segment).set(hashAt(hashes, share))
    );
    return blocksOf(encoded);
  }

  /** When shares are rebuilt, they must be those that the `original` extension block describes. */
  finish(original?: Extension): Ending {
    const shape = this.#shape;
    if (this.#segment !== segmentCountOf(shape)) throw new RangeError("segments are missing");
    const ciphertextTree = buildTree(this.#segmentHashes);
    const blockTrees = this.#blockHashes.map(buildTree);
    const blockRoots = new Uint8Array(shape.total * HASH_SIZE);
    blockTrees.forEach((tree, share) => hashAt(blockRoots, share).set(hashAt(tree, 0)));
    const shareTree = buildTree(blockRoots);
    if (original && !equalBytes(original.shareRoot, hashAt(shareTree, 0))) {
      throw new TahoeError("corrupt", "the rebuilt shares do not match the file's cap");
    }
    const extension = original?.packed ?? packExtension({
      shape,
      ciphertextHash: this.#ciphertext.digest(),
      ciphertextRoot: hashAt(ciphertextTree, 0),
      shareRoot: hashAt(shareTree, 0),
    });

    const unusedTree = new Uint8Array(ciphertextTree.length);
    const extensionLength = packNumber(extension.length, this.#layout.numberSize);
    const trailers = blockTrees.map((blockTree, share) => {
      const leaf = nodeOfLeaf(shape.total, share);
      const chain = packChain(shareTree, inPythonSetOrder([...siblingsOf(leaf), leaf]));
      return [unusedTree, ciphertextTree, blockTree, chain, extensionLength, extension];
    });
    return { extensionHash: extensionHash(extension), trailers };
  }
}
