// A file's content, written to a local file or compared with one.

import { Buffer } from "node:buffer";
import type { LocalFile } from "../../../base/system/local/files.ts";
import type { Content } from "../../tree/tree.ts";
import type { Saved } from "../format.ts";

const BLOCK_SIZE = 4096;
const ZEROS = new Uint8Array(BLOCK_SIZE);

/** Into an empty file. Where a hole is said to be, only zeros are left out. */
export async function writeContent(
  file: LocalFile,
  content: Content,
  holes: Saved["holes"] = [],
  advance: (bytes: number) => void,
): Promise<void> {
  const spans = holes === "many" ? [{ offset: 0, size: Infinity }] : holes;
  let [position, next] = [0, 0];
  for await (const piece of content) {
    let unwritten = 0;
    for (let at = 0, end; at < piece.length; at = end) {
      while (next < spans.length && spans[next].offset + spans[next].size <= position + at) next++;
      if (next === spans.length) break;
      end = Math.min(piece.length, at + BLOCK_SIZE - (position + at) % BLOCK_SIZE);
      const isInHole = position + end > spans[next].offset;
      if (!isInHole || !areEqual(piece.subarray(at, end), ZEROS.subarray(0, end - at))) continue;
      if (at > unwritten) await file.write(piece.subarray(unwritten, at), position + unwritten);
      unwritten = end;
    }
    await file.write(piece.subarray(unwritten), position + unwritten);
    position += piece.length;
    advance(piece.length);
  }
  if (spans.length > 0) await file.truncate(position);
}

/** For a file of the content's size. */
export async function hasContent(
  file: LocalFile,
  content: Content,
  advance: (bytes: number) => void,
): Promise<boolean> {
  let [position, buffer] = [0, new Uint8Array(0)];
  for await (const piece of content) {
    if (buffer.length < piece.length) buffer = new Uint8Array(piece.length);
    const found = buffer.subarray(0, piece.length);
    if (!await fill(file, position, found) || !areEqual(found, piece)) return false;
    position += piece.length;
    advance(piece.length);
  }
  return true;
}

/** False if the file ends first. */
export async function fill(file: LocalFile, position: number, into: Uint8Array): Promise<boolean> {
  for (let done = 0, count; done < into.length; done += count) {
    count = await file.read(into.subarray(done), position + done);
    if (count === 0) return false;
  }
  return true;
}

function areEqual(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}
