// Checks an immutable share without its cap, against the hashes that it carries itself.

import { equalBytes, textOf } from "../../../base/bytes.ts";
import { MAX_SHARES } from "../../../core/caps.ts";
import {
  claimsOf,
  type Extension,
  extensionFields,
  MAX_EXTENSION_SIZE,
  numberIn,
  packExtension,
  parseExtension,
} from "../../../core/chk/extension.ts";
import {
  type Layout,
  MAX_HEADER_SIZE,
  parseHeader,
  parseNumber,
} from "../../../core/chk/layout.ts";
import { MAX_SEGMENT_SIZE, segmentCountOf } from "../../../core/chk/shape.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { treeSize } from "../../../core/hash_tree.ts";
import { extensionHash } from "../../../core/hashes.ts";
import { ShareBytes } from "../../files/share_bytes.ts";
import type { Finding, ShareData } from "../../storage/disk/damage/checker.ts";
import { verifyImmutableShare } from "../verify.ts";

const REPEATED_FIELDS = ["codec_name", "codec_params", "tail_codec_params", "num_segments"];

/**
 * A client may store any bytes, so those that are no CHK share are `unknown`, and never `bad`.
 * A failure to read is thrown. With `near`, the blocks far from there are passed over.
 */
export async function selfCheck(
  share: ShareData,
  shareNumber: number,
  near?: number,
): Promise<Finding> {
  const bytes = bytesOf(share);
  const header = await bytes.readSome(0, MAX_HEADER_SIZE);
  if (!await isChk(header, bytes, share.length)) return { verdict: "unknown" };
  let at = 0;
  try {
    const { shape, packed } = await readExtension(share);
    if (shareNumber >= shape.total) {
      throw corrupt(`a file of ${shape.total} shares has no share ${shareNumber}`);
    }
    const cap = { ...shape, extensionHash: extensionHash(packed) };
    await verifyImmutableShare(bytes, cap, shareNumber, {}, (offset, size) => {
      at = offset;
      return near === undefined || near >= offset && near < offset + size;
    });
    return { verdict: "good" };
  } catch (error) {
    if (isKind(error, "unsupported")) return { verdict: "unknown" };
    if (!isKind(error, "corrupt", "malformed")) throw error;
    return { verdict: "bad", reason: error.message, at };
  }
}

/** Fails as `corrupt` or `malformed` unless it agrees with itself and with the share's header. */
export async function readExtension(share: ShareData): Promise<Extension> {
  const bytes = bytesOf(share);
  const layout = parseHeader(await bytes.readSome(0, MAX_HEADER_SIZE));
  const { numberSize } = layout;
  const framed = await bytes.readSome(layout.extension, numberSize + MAX_EXTENSION_SIZE);
  if (framed.length < numberSize) throw corrupt("it is cut short");
  const size = parseNumber(framed, numberSize);
  const block = framed.subarray(numberSize, numberSize + size);
  if (block.length < size) throw corrupt("its URI extension block is cut short");

  const fields = extensionFields(block);
  if (numberIn(fields, "segment_size") > MAX_SEGMENT_SIZE) {
    throw new TahoeError("unsupported", "the share's segments are too large to check");
  }
  const claims = claimsOf(fields);
  const { needed, total } = claims;
  if (needed < 1 || needed > total || total > MAX_SHARES) {
    throw corrupt(`no file has a ${needed}-of-${total} encoding`);
  }
  const extension = parseExtension(block, claims);
  checkLayout(layout, extension);
  checkRepeatedFields(fields, extension);
  return extension;
}

function bytesOf(share: ShareData): ShareBytes {
  return new ShareBytes((offset, into) => share.read(offset, into), new AbortController().signal);
}

/** Either end is enough to know it by, as the other may be what is damaged. */
async function isChk(header: Uint8Array, bytes: ShareBytes, length: number): Promise<boolean> {
  if (header.length < MAX_HEADER_SIZE) return false;
  const startsLikeOne = ([4, 8] as const).some((size) => {
    const numberAt = (index: number): number =>
      parseNumber(header.subarray(4 + index * size), size);
    const [blocks, first, second, third] = [2, 3, 4, 5].map(numberAt);
    return blocks === 4 + 8 * size && blocks < first && first < second &&
      second - first === third - second;
  });
  if (startsLikeOne) return true;
  const tail = await bytes.readSome(Math.max(0, length - MAX_EXTENSION_SIZE), MAX_EXTENSION_SIZE);
  return /codec_name:3:crs,codec_params:[^]*total_shares:\d:\d+,$/.test(textOf(tail));
}

// The header's two sizes are left out: no reader uses them, so the share is as good without.
function checkLayout(layout: Layout, { shape }: Extension): void {
  const { blocks, unusedTree, ciphertextTree, blockTree, chain, extension } = layout;
  const tree = treeSize(segmentCountOf(shape));
  const trees = [ciphertextTree - unusedTree, blockTree - ciphertextTree, chain - blockTree];
  const fits = shape.size > 0 && unusedTree - blocks === Math.ceil(shape.size / shape.needed) &&
    trees.every((size) => size === tree) && chain <= extension;
  if (!fits) throw corrupt("its header does not agree with its URI extension block");
}

function checkRepeatedFields(fields: Map<string, Uint8Array>, extension: Extension): void {
  const expected = extensionFields(
    packExtension({ ...extension, ciphertextHash: new Uint8Array() }),
  );
  for (const name of REPEATED_FIELDS) {
    if (!fields.has(name) || equalBytes(fields.get(name)!, expected.get(name)!)) continue;
    throw corrupt(`its URI extension block contradicts itself in ${name}`);
  }
}

function corrupt(reason: string): TahoeError {
  return new TahoeError("corrupt", reason);
}
