// Turns one version of a mutable file into its shares.

import { Cipher } from "../aes.ts";
import { concat, NO_BYTES } from "../../base/bytes.ts";
import type { MutableCap, MutableFormat } from "../caps.ts";
import { cutIntoBlocks } from "../chk/segment.ts";
import { blockLengthOf, segmentCountOf, type Shape, shapeOf } from "../chk/shape.ts";
import { encodeParity } from "../erasure/code.ts";
import { TahoeError } from "../../base/errors.ts";
import { packChain } from "../hash_chain.ts";
import { buildTree, hashAt, nodeOfLeaf, siblingsOf } from "../hash_tree.ts";
import { blockHash, dataKeyOf } from "../hashes.ts";
import {
  type HeaderParts,
  MAX_MUTABLE_SHARES,
  MAX_MUTABLE_SIZE,
  MDMF_SEGMENT_SIZE,
  packPrefix,
  packShare,
  SALT_SIZE,
  type Version,
} from "./layout.ts";
import type { Credentials } from "./signing_key.ts";

export interface VersionSource {
  readonly cap: MutableCap;
  readonly key: Credentials;
  readonly sequenceNumber: number;
  readonly needed: number;
  readonly total: number;
  readonly content: Uint8Array;
  readonly randomBytes: (length: number) => Uint8Array;
}

export interface Encoded {
  readonly version: Version;
  readonly prefix: Uint8Array;
  /** Assembled on demand, so that only those on their way are held twice. */
  shareOf(shareNumber: number): Uint8Array;
}

export function checkMutableSize(size: number): void {
  if (size <= MAX_MUTABLE_SIZE) return;
  const limit = `${MAX_MUTABLE_SIZE / 2 ** 20} MiB`;
  throw new TahoeError("too-large", `an SDMF file or a directory can hold at most ${limit}`, {
    hint: "store a larger file as MDMF, or as an immutable file",
  });
}

export function mutableShapeOf(
  format: MutableFormat,
  size: number,
  { needed, total }: Pick<Shape, "needed" | "total">,
): Shape {
  if (total > MAX_MUTABLE_SHARES) {
    throw new TahoeError("unsupported", `a mutable file has at most ${MAX_MUTABLE_SHARES} shares`, {
      hint: "lower [client] shares.total",
    });
  }
  const maxSegmentSize = format === "SDMF" ? size : MDMF_SEGMENT_SIZE;
  return { ...shapeOf(Infinity, { needed, total, maxSegmentSize }), size };
}

/** `blockRoots` are those of the shares' block trees. */
export function signVersion(
  { format, sequenceNumber, shape, salt = NO_BYTES }: Omit<Version, "rootHash" | "salt"> & {
    salt?: Uint8Array;
  },
  key: Credentials,
  blockRoots: readonly Uint8Array[],
): Omit<Encoded, "shareOf"> & { partsOf(shareNumber: number): HeaderParts } {
  const shareTree = buildTree(concat(blockRoots));
  const version = { format, sequenceNumber, rootHash: hashAt(shareTree, 0), salt, shape };
  const prefix = packPrefix(version);
  const signature = key.sign(prefix);
  const { publicKey, encryptedPrivateKey } = key;
  const partsOf = (share: number): HeaderParts => {
    const chain = packChain(shareTree, siblingsOf(nodeOfLeaf(shape.total, share)).reverse());
    return { publicKey, encryptedPrivateKey, signature, chain };
  };
  return { version, prefix, partsOf };
}

export async function encodeVersion(source: VersionSource): Promise<Encoded> {
  const { cap: { format, readKey }, key, sequenceNumber, needed, total, content } = source;
  checkMutableSize(content.length);
  const shape = mutableShapeOf(format, content.length, source);
  const fileSalt = format === "SDMF" ? source.randomBytes(SALT_SIZE) : NO_BYTES;
  const shares = Array.from({ length: total }, () => ({
    blocks: [] as Uint8Array[],
    hashes: [] as Uint8Array[],
  }));

  for (let segment = 0; segment < segmentCountOf(shape); segment++) {
    const blockSalt = format === "MDMF" ? source.randomBytes(SALT_SIZE) : NO_BYTES;
    const plaintext = content.subarray(segment * shape.segmentSize).subarray(0, shape.segmentSize);
    const dataKey = dataKeyOf(concat([fileSalt, blockSalt]), readKey!);
    const length = blockLengthOf(shape, segment);
    const primary = cutIntoBlocks(await new Cipher(dataKey).apply(plaintext), needed, length);
    const parity = cutIntoBlocks(new Uint8Array((total - needed) * length), total - needed, length);
    encodeParity(primary, parity);
    [...primary, ...parity].forEach((block, share) => {
      shares[share].blocks.push(blockSalt, block);
      shares[share].hashes.push(blockHash(blockSalt, block));
    });
  }

  const blockTrees = shares.map(({ hashes }) => buildTree(concat(hashes)));
  const { version, prefix, partsOf } = signVersion(
    { format, sequenceNumber, shape, salt: fileSalt },
    key,
    blockTrees.map((tree) => hashAt(tree, 0)),
  );
  return {
    version,
    prefix,
    shareOf: (share) =>
      packShare(version, {
        ...partsOf(share),
        blockTree: blockTrees[share],
        blocks: shares[share].blocks,
      }),
  };
}
