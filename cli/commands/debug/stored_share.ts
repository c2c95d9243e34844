// A share file, opened by its path. Nothing in it is checked against a hash.

import { basename, dirname } from "node:path";
import { fromBase32 } from "../../../core/base32.ts";
import { MAX_EXTENSION_SIZE } from "../../../core/chk/extension.ts";
import {
  type Layout,
  MAX_HEADER_SIZE,
  parseHeader,
  parseNumber,
} from "../../../core/chk/layout.ts";
import type { StoredLease } from "../../../core/containers/lease.ts";
import { messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import { KEY_SIZE, type StorageIndex } from "../../../core/keys.ts";
import { type Head, HEAD_SIZE, parseHead } from "../../../core/mutable/layout.ts";
import {
  openShareFile,
  readData,
  readImmutableLeases,
  readMutableLeases,
  type ShareFile,
} from "../../../node/storage/disk/share_file.ts";
import { systemDisk } from "../../../node/storage/disk/system_disk.ts";
import { quoted } from "../../../base/quoting.ts";

/** Runs `task` on the share at `path`. A failure names the file. */
export async function withShare<Result>(
  path: string,
  task: (share: ShareFile) => Promise<Result>,
): Promise<Result> {
  try {
    using share = await openShareFile(systemDisk, path);
    if (!share) throw new TahoeError("not-found", "there is no such file");
    return await task(share);
  } catch (error) {
    if (!(error instanceof TahoeError) && !systemCodeOf(error)) throw error;
    const kind = error instanceof TahoeError ? error.kind : "io";
    throw new TahoeError(kind, `cannot use ${quoted(path)} as a share: ${messageOf(error)}`);
  }
}

/** A share does not hold its storage index. Its directory is named after it. */
export function storageIndexAt(path: string): StorageIndex | undefined {
  return fromBase32(basename(dirname(path)), KEY_SIZE) as StorageIndex | undefined;
}

export function bytesOf(share: ShareFile, offset: number, size: number): Promise<Uint8Array> {
  return readData(share.file, share.header, offset, new Uint8Array(size));
}

export function leasesOf({ file, header }: ShareFile): Promise<StoredLease[]> {
  return header.kind === "mutable"
    ? readMutableLeases(file, header)
    : readImmutableLeases(file, header);
}

export async function chkLayoutOf(share: ShareFile): Promise<Layout> {
  return parseHeader(await bytesOf(share, 0, MAX_HEADER_SIZE));
}

export async function extensionBlockOf(share: ShareFile, layout: Layout): Promise<Uint8Array> {
  const { extension, numberSize } = layout;
  const framed = await bytesOf(share, extension, numberSize + MAX_EXTENSION_SIZE);
  const end = numberSize + (framed.length < numberSize ? 0 : parseNumber(framed, numberSize));
  if (end > framed.length) throw new TahoeError("corrupt", "its URI extension block is cut short");
  return framed.subarray(numberSize, end);
}

/** Undefined if a mutable container holds neither SDMF nor MDMF. */
export async function mutableHeadOf(share: ShareFile): Promise<Head | undefined> {
  const bytes = await bytesOf(share, 0, HEAD_SIZE);
  return bytes[0] === 0 || bytes[0] === 1 ? parseHead(bytes) : undefined;
}
