// The URI extension block. Its hash is in the cap, and it holds the roots of the file's hash trees.

import { concat, textOf, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { HASH_SIZE } from "../keys.ts";
import { netstring, readNetstring } from "../netstring.ts";
import { blockLengthOf, MAX_SEGMENT_SIZE, segmentCountOf, type Shape } from "./shape.ts";

/** Real ones are near 330 bytes. */
export const MAX_EXTENSION_SIZE = 2000;

export interface Extension {
  /** As stored. Older releases wrote more fields, so it cannot always be made again. */
  readonly packed: Uint8Array;
  readonly shape: Shape;
  /** Of the whole ciphertext. Readers use the tree instead, and the oldest files have none. */
  readonly ciphertextHash?: Uint8Array;
  readonly ciphertextRoot: Uint8Array;
  readonly shareRoot: Uint8Array;
}

export function packExtension(extension: Required<Omit<Extension, "packed">>): Uint8Array {
  const { shape } = extension;
  const { needed, total } = shape;
  const segmentCount = segmentCountOf(shape);
  const sortedFields = {
    codec_name: "crs",
    codec_params: `${shape.segmentSize}-${needed}-${total}`,
    crypttext_hash: extension.ciphertextHash,
    crypttext_root_hash: extension.ciphertextRoot,
    needed_shares: needed,
    num_segments: segmentCount,
    segment_size: shape.segmentSize,
    share_root_hash: extension.shareRoot,
    size: shape.size,
    tail_codec_params: `${blockLengthOf(shape, segmentCount - 1) * needed}-${needed}-${total}`,
    total_shares: total,
  };
  return concat(
    Object.entries(sortedFields).flatMap(([name, value]) => [
      utf8(`${name}:`),
      netstring(typeof value === "number" ? String(value) : value),
    ]),
  );
}

export function extensionSizeOf(shape: Shape): number {
  const hash = new Uint8Array(HASH_SIZE);
  return packExtension({ shape, ciphertextHash: hash, ciphertextRoot: hash, shareRoot: hash })
    .length;
}

export function extensionFields(bytes: Uint8Array): Map<string, Uint8Array> {
  const fields = new Map<string, Uint8Array>();
  for (let at = 0; at < bytes.length;) {
    const colon = bytes.indexOf(0x3a, at);
    if (colon < 0) throw malformed("ends in the middle of a field");
    const [value, next] = readNetstring(bytes, colon + 1);
    fields.set(textOf(bytes.subarray(at, colon)), value.slice());
    at = next;
  }
  return fields;
}

/** What a cap would say of the file, for those who have none. */
export function claimsOf(fields: ReadonlyMap<string, Uint8Array>): Omit<Shape, "segmentSize"> {
  const [size, needed, total] = ["size", "needed_shares", "total_shares"]
    .map((name) => numberIn(fields, name));
  return { size, needed, total };
}

export function numberIn(fields: ReadonlyMap<string, Uint8Array>, name: string): number {
  const text = fields.has(name) ? textOf(fields.get(name)!) : "";
  if (!/^\d{1,16}$/.test(text)) throw malformed(`has no number for ${name}`);
  return Number(text);
}

/** It must agree with the cap, against which its hash has been checked. With none, it is a claim. */
export function parseExtension(bytes: Uint8Array, cap?: Omit<Shape, "segmentSize">): Extension {
  const fields = extensionFields(bytes);
  const numberAt = (name: string): number => numberIn(fields, name);
  const hashAt = (name: string): Uint8Array => {
    if (fields.get(name)?.length !== HASH_SIZE) throw malformed(`has no hash for ${name}`);
    return fields.get(name)!;
  };

  const { size, needed, total } = cap ?? claimsOf(fields);
  const claims = { size, needed_shares: needed, total_shares: total };
  for (const [name, claimed] of Object.entries(claims)) {
    if (fields.has(name) && numberAt(name) !== claimed) {
      throw malformed(`gives ${name} as ${numberAt(name)}, and the cap as ${claimed}`);
    }
  }
  const segmentSize = numberAt("segment_size");
  if (segmentSize === 0 || segmentSize % needed !== 0 || segmentSize > MAX_SEGMENT_SIZE + needed) {
    throw malformed(`has an unusable segment size, ${segmentSize}`);
  }
  return {
    packed: bytes.slice(),
    shape: { size, needed, total, segmentSize },
    ciphertextHash: fields.get("crypttext_hash"),
    ciphertextRoot: hashAt("crypttext_root_hash"),
    shareRoot: hashAt("share_root_hash"),
  };
}

function malformed(reason: string): TahoeError {
  return new TahoeError("malformed", `the file's URI extension block ${reason}`);
}
