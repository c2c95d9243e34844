// Whether an upload may take the place of a stored immutable share. Anyone can make a share that
// agrees with itself, so the old one is the only witness.
// docs/internals/storage.md gives the reasons.

import { equalBytes, equalBytesCount } from "../../../base/bytes.ts";
import type { Extension } from "../../../core/chk/extension.ts";
import { type Layout, layoutOf, MAX_HEADER_SIZE, packHeader } from "../../../core/chk/layout.ts";
import { segmentCountOf } from "../../../core/chk/shape.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { HASH_SIZE } from "../../../core/keys.ts";
import type { ShareChecker, ShareData } from "../../storage/disk/damage/checker.ts";
import { readExtension, selfCheck } from "./self_check.ts";

const CHUNK_SIZE = 2 ** 20;

export const SHARE_CHECKER: ShareChecker = { check: selfCheck, shouldReplace };

async function shouldReplace(
  old: ShareData,
  offered: ShareData,
  shareNumber: number,
): Promise<boolean> {
  const finding = await selfCheck(offered, shareNumber);
  if (finding.verdict !== "good") {
    const reason = finding.verdict === "bad"
      ? finding.reason
      : "the server cannot check its format";
    throw refusal(shareNumber, `the new one fails its check: ${reason}`);
  }
  const extension = await readExtension(offered);
  const layout = layoutOf(extension.shape);
  // The check passes layouts that not every reader can use.
  if (!await holds(offered, 0, packHeader(extension.shape, layout))) {
    throw refusal(shareNumber, "the new one is not laid out as uploaders do it");
  }
  // Too short to be known as a share, and nothing of it is lost.
  if (old.length < MAX_HEADER_SIZE && await holds(offered, 0, await read(old, 0, old.length))) {
    return true;
  }

  const stored = await readExtension(old).catch((error) => {
    if (isKind(error, "unsupported")) throw refusal(shareNumber, error.message);
    if (!isKind(error, "corrupt", "malformed")) throw error;
  });
  const isSame = stored
    ? equalBytes(stored.packed, extension.packed)
    : await holds(old, layout.extension + layout.numberSize, extension.packed);
  if (isSame) {
    // A bad sector is damage too, and the new share is known to be the same one.
    const verdict = await selfCheck(old, shareNumber).then(({ verdict }) => verdict, (error) => {
      if (isKind(error, "unreachable")) throw error;
      return "bad";
    });
    if (verdict !== "unknown") return verdict === "bad";
  } else if (!stored || hasDamagedRoot(stored, extension)) {
    const isRestored = await holds(old, 0, packHeader(extension.shape, layout)) &&
      await keepsBlocks(old, offered, layout);
    if (isRestored && (await selfCheck(old, shareNumber)).verdict === "bad") return true;
  }
  throw refusal(shareNumber, "the new one cannot be shown to be the same share");
}

/** Nobody can make a tree whose root is half of a given hash, so a near miss is damage. */
function hasDamagedRoot(stored: Extension, offered: Extension): boolean {
  const isNear = (a: Uint8Array, b: Uint8Array): boolean =>
    !equalBytes(a, b) && equalBytesCount(a, b) >= HASH_SIZE / 2;
  // The root of one segment is no hash of anything in the share, so it can be given any value.
  return isNear(stored.shareRoot, offered.shareRoot) ||
    segmentCountOf(offered.shape) > 1 && isNear(stored.ciphertextRoot, offered.ciphertextRoot);
}

/** By the root of their hashes, or else byte for byte up to where `old` ends or is all zeros. */
async function keepsBlocks(old: ShareData, offered: ShareData, layout: Layout): Promise<boolean> {
  const root = await read(offered, layout.blockTree, HASH_SIZE);
  if (await holds(old, layout.blockTree, root)) return true;
  let hasParted = false;
  for (let at = layout.blocks; at < old.length; at += CHUNK_SIZE) {
    if (at >= layout.unusedTree && !hasParted) break;
    let rest = await read(old, at, CHUNK_SIZE);
    if (!hasParted) {
      const size = Math.min(rest.length, layout.unusedTree - at);
      const index = (await read(offered, at, size)).findIndex((byte, i) => byte !== rest[i]);
      if (index < 0) continue;
      [hasParted, rest] = [true, rest.subarray(index)];
    }
    if (rest.some((byte) => byte !== 0)) return false;
  }
  return true;
}

async function holds(share: ShareData, offset: number, bytes: Uint8Array): Promise<boolean> {
  return equalBytes(await read(share, offset, bytes.length), bytes);
}

function read(share: ShareData, offset: number, size: number): Promise<Uint8Array> {
  return share.read(offset, new Uint8Array(size));
}

function refusal(shareNumber: number, reason: string): TahoeError {
  return new TahoeError("conflict", `the server keeps its share ${shareNumber}, as ${reason}`);
}
