// Turns one version of a mutable file into its shares.

import { Cipher } from "../aes.ts";
import { concat, NO_BYTES } from "../../base/bytes.ts";
import type { MutableCap } from "../caps.ts";
import { cutIntoBlocks } from "../chk/encoder.ts";
import { blockLengthOf, segmentCountOf, shapeOf } from "../chk/shape.ts";
import { encodeParity } from "../erasure/code.ts";
import { TahoeError } from "../../base/errors.ts";
import { packChain } from "../hash_chain.ts";
import { buildTree, hashAt, nodeOfLeaf, siblingsOf } from "../hash_tree.ts";
import { blockHash, dataKeyOf } from "../hashes.ts";
import {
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
  throw new TahoeError("too-large", `a mutable file or a directory can hold at most ${limit}`, {
    hint: "store it as an immutable file",
  });
}

export async function encodeVersion(source: VersionSource): Promise<Encoded> {
  const { cap: { format, readKey }, key, sequenceNumber, needed, total, content } = source;
  checkMutableSize(content.length);
  if (total > MAX_MUTABLE_SHARES) {
    throw new TahoeError("unsupported", `a mutable file has at most ${MAX_MUTABLE_SHARES} shares`, {
      hint: "lower [client] shares.total",
    });
  }
  const maxSegmentSize = format === "SDMF" ? content.length : MDMF_SEGMENT_SIZE;
  const shape = { ...shapeOf(Infinity, { needed, total, maxSegmentSize }), size: content.length };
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
  const shareTree = buildTree(concat(blockTrees.map((tree) => hashAt(tree, 0))));
  const version = { format, sequenceNumber, rootHash: hashAt(shareTree, 0), salt: fileSalt, shape };
  const prefix = packPrefix(version);
  const signature = key.sign(prefix);
  const { publicKey, encryptedPrivateKey } = key;
  return {
    version,
    prefix,
    shareOf: (share) =>
      packShare(version, {
        publicKey,
        encryptedPrivateKey,
        signature,
        chain: packChain(shareTree, siblingsOf(nodeOfLeaf(total, share)).reverse()),
        blockTree: blockTrees[share],
        blocks: shares[share].blocks,
      }),
  };
}
