// The two layouts of a mutable share. Both start with a signed prefix and a table of offsets.
//
// SDMF: public key, signature, hash chain, block tree, one block, encrypted private key.
// MDMF: encrypted private key, hash chain, signature, public key, a gap, salted blocks, block tree.

import { concat, NO_BYTES, totalLength, viewOf } from "../../base/bytes.ts";
import type { MutableFormat } from "../caps.ts";
import { packNumber, parseNumber } from "../chk/layout.ts";
import { segmentCountOf, type Shape } from "../chk/shape.ts";
import { treeSize } from "../hash_tree.ts";
import { TahoeError } from "../../base/errors.ts";
import { HASH_SIZE } from "../keys.ts";

export const SALT_SIZE = 16;
export const MDMF_SEGMENT_SIZE: number = 128 * 1024;
/** Of an SDMF file, which is one segment, and of a directory. Both are held in memory. */
export const MAX_MUTABLE_SIZE: number = 250 * 2 ** 20;
/** The number of shares is stored in one byte. */
export const MAX_MUTABLE_SHARES = 255;
/** Keys, signature and hash chain all lie within this much of a share's start, bar SDMF's private key. */
export const HEAD_SIZE = 8192;

const PREFIX_SIZES = { SDMF: 75, MDMF: 59 } as const;
const OFFSET_SIZES = { SDMF: [4, 4, 4, 4, 8, 8], MDMF: [8, 8, 8, 8, 8, 8, 8, 8] } as const;
/** Python changes MDMF shares in place, and expects the blocks just here. */
const MDMF_BLOCKS_OFFSET = 2167;

/** What the writer signed. */
export interface Version {
  readonly format: MutableFormat;
  readonly sequenceNumber: number;
  /** Of the share hash tree. */
  readonly rootHash: Uint8Array;
  /** SDMF's one salt. MDMF has one before each block. */
  readonly salt: Uint8Array;
  readonly shape: Shape;
}

/** A share's start. All of it is the server's word until the signature has been checked. */
export interface Head {
  readonly version: Version;
  readonly prefix: Uint8Array;
  readonly publicKey: Uint8Array;
  readonly signature: Uint8Array;
  readonly chain: Uint8Array;
  readonly blocksAt: number;
  readonly blockTreeAt: number;
  readonly privateKeyAt: number;
  readonly privateKeySize: number;
}

export interface HeaderParts {
  readonly publicKey: Uint8Array;
  readonly encryptedPrivateKey: Uint8Array;
  readonly signature: Uint8Array;
  readonly chain: Uint8Array;
}

export interface ShareParts extends HeaderParts {
  readonly blockTree: Uint8Array;
  /** In MDMF, each with its salt before it. */
  readonly blocks: readonly Uint8Array[];
}

export function packPrefix({ format, sequenceNumber, rootHash, salt, shape }: Version): Uint8Array {
  return concat([
    Uint8Array.of(format === "SDMF" ? 0 : 1),
    packNumber(sequenceNumber, 8),
    rootHash,
    salt,
    Uint8Array.of(shape.needed, shape.total),
    packNumber(shape.segmentSize, 8),
    packNumber(shape.size, 8),
  ]);
}

export function packShare(version: Version, parts: ShareParts): Uint8Array {
  const { publicKey, encryptedPrivateKey, signature, chain, blockTree, blocks } = parts;
  if (version.format === "MDMF") {
    return concat([packMdmfHeader(version, parts), ...blocks, blockTree]);
  }
  const sections = [[publicKey], [signature], [chain], [blockTree], blocks, [encryptedPrivateKey]];
  return concat([...packStart(version, sections.map(totalLength)), ...sections.flat()]);
}

/** All that comes before the blocks. */
export function packMdmfHeader(version: Version, parts: HeaderParts): Uint8Array {
  const keys = [parts.encryptedPrivateKey, parts.chain, parts.signature, parts.publicKey];
  const gap = new Uint8Array(MDMF_BLOCKS_OFFSET - headerSizeOf("MDMF") - totalLength(keys));
  const count = segmentCountOf(version.shape);
  const blocksSize = mdmfOffsetOf(version.shape, count) - MDMF_BLOCKS_OFFSET;
  const sizes = [0, ...keys.map(({ length }) => length), gap.length, blocksSize, treeSize(count)];
  return concat([...packStart(version, sizes), ...keys, gap]);
}

/** Where a segment's salt starts in a share of ours. The block tree starts after the last segment. */
export function mdmfOffsetOf({ size, segmentSize, needed }: Shape, segment: number): number {
  const blocksSize = Math.ceil(Math.min(size, segment * segmentSize) / needed);
  return MDMF_BLOCKS_OFFSET + segment * SALT_SIZE + blocksSize;
}

/** The prefix, and the table for sections of these sizes. */
function packStart(version: Version, sizes: readonly number[]): Uint8Array[] {
  let end = headerSizeOf(version.format);
  const ends = sizes.map((size, i) => packNumber(end += size, OFFSET_SIZES[version.format][i]));
  return [packPrefix(version), ...ends];
}

/** `bytes` is the first `HEAD_SIZE` of a share, or all of a shorter one. */
export function parseHead(bytes: Uint8Array): Head {
  const format = (["SDMF", "MDMF"] as const)[bytes[0] ?? 0];
  if (!format) throw corrupt(`it has the unknown layout ${bytes[0]}`);
  const start = headerSizeOf(format);
  if (bytes.length < start) throw corrupt("it ends within its header");
  const prefix = bytes.subarray(0, PREFIX_SIZES[format]);
  const offsets = offsetsOf(format, bytes);
  const between = (from: number, to: number): Uint8Array => {
    if (from > to || to > bytes.length) throw corrupt("its header is inconsistent");
    return bytes.subarray(from, to);
  };
  const [a, b, c, d, e, f, g] = offsets;
  const common = { version: parsePrefix(format, prefix), prefix };
  return format === "SDMF"
    ? {
      ...common,
      publicKey: between(start, a),
      signature: between(a, b),
      chain: between(b, c),
      blockTreeAt: c,
      blocksAt: d,
      privateKeyAt: e,
      privateKeySize: f - e,
    }
    : {
      ...common,
      privateKeyAt: a,
      privateKeySize: b - a,
      chain: between(b, c),
      signature: between(c, d),
      publicKey: between(d, e),
      blocksAt: f,
      blockTreeAt: g,
    };
}

/** The table that follows the prefix. `bytes` holds all of it. */
export function offsetsOf(format: MutableFormat, bytes: Uint8Array): number[] {
  let at: number = PREFIX_SIZES[format];
  return OFFSET_SIZES[format].map((size) => safeNumber(bytes.subarray((at += size) - size), size));
}

function parsePrefix(format: MutableFormat, prefix: Uint8Array): Version {
  const rootEnd = 9 + HASH_SIZE;
  const salt = format === "SDMF" ? prefix.subarray(rootEnd, rootEnd + SALT_SIZE) : NO_BYTES;
  const rest = prefix.subarray(rootEnd + salt.length);
  const [needed, total] = [viewOf(rest).getUint8(0), viewOf(rest).getUint8(1)];
  const [segmentSize, size] = [2, 10].map((at) => safeNumber(rest.subarray(at), 8));
  const fits = size === 0 || (format === "SDMF" ? segmentSize >= size : segmentSize > 0);
  if (needed === 0 || needed > total || segmentSize % needed !== 0 || !fits) {
    throw corrupt("its encoding is impossible");
  }
  return {
    format,
    sequenceNumber: safeNumber(prefix.subarray(1), 8),
    rootHash: prefix.subarray(9, rootEnd),
    salt,
    shape: { size, needed, total, segmentSize },
  };
}

function headerSizeOf(format: MutableFormat): number {
  return OFFSET_SIZES[format].reduce<number>((sum, size) => sum + size, PREFIX_SIZES[format]);
}

function safeNumber(bytes: Uint8Array, size: 4 | 8): number {
  const value = parseNumber(bytes, size);
  if (value > Number.MAX_SAFE_INTEGER / 2) throw corrupt("its header has an impossible number");
  return value;
}

function corrupt(reason: string): TahoeError {
  return new TahoeError("corrupt", reason);
}
