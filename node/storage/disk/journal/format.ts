// A journal file: a heading, then one frame for each group of records that was synced together.
//
//   frame    mark 8, length 4, the first 16 bytes of the SHA-256 of its records, the records
//   record   kind 1, bucket 26, share number 1, length 4, body
//   body     kind 1: the share's whole file
//            kind 2: a lease's new expiry 4, its renew secret
//            kind 3: a position in the share's file 8, the file's new size 8, the bytes to write
//
// The mark is random, and the same throughout a file. No client knows it, so no share can pass for a frame.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { concat, equalBytes, textOf, totalLength, utf8, viewOf } from "../../../../base/bytes.ts";
import { TahoeError } from "../../../../base/errors.ts";

export const JOURNAL_HEADING: Uint8Array = utf8("tahoe share journal 1\n");
const CHECKSUM_SIZE = 16;
export const MARK_SIZE = 8;
const FRAME_HEAD_SIZE = MARK_SIZE + 4 + CHECKSUM_SIZE;
const BUCKET_SIZE = 26;
const RECORD_HEAD_SIZE = 1 + BUCKET_SIZE + 1 + 4;
const [SHARE, RENEWAL, PATCH] = [1, 2, 3];

interface Place {
  readonly bucket: string;
  readonly shareNumber: number;
}

export interface ShareRecord extends Place {
  readonly content: Uint8Array;
}

export interface RenewalRecord extends Place {
  /** As the container stores it. */
  readonly renew: Uint8Array;
  readonly expiry: number;
}

export interface Patch {
  readonly position: number;
  readonly bytes: Uint8Array;
  readonly fileSize: number;
}

export type JournalRecord = ShareRecord | RenewalRecord | (Place & Patch);

export function encodeFrame(mark: Uint8Array, records: readonly JournalRecord[]): Uint8Array {
  const parts = records.flatMap((record) => {
    const [kind, ...body] = bodyOf(record);
    const head = new Uint8Array(RECORD_HEAD_SIZE);
    head[0] = kind;
    for (let i = 0; i < BUCKET_SIZE; i++) head[1 + i] = record.bucket.charCodeAt(i);
    head[1 + BUCKET_SIZE] = record.shareNumber;
    viewOf(head).setUint32(RECORD_HEAD_SIZE - 4, totalLength(body));
    return [head, ...body];
  });
  const frame = concat([new Uint8Array(FRAME_HEAD_SIZE), ...parts]);
  frame.set(mark);
  viewOf(frame).setUint32(MARK_SIZE, totalLength(parts));
  frame.set(checksumOf(frame.subarray(FRAME_HEAD_SIZE)), MARK_SIZE + 4);
  return frame;
}

function bodyOf(record: JournalRecord): [kind: number, ...Uint8Array[]] {
  if ("content" in record) return [SHARE, record.content];
  const numbers = new Uint8Array(16);
  if ("expiry" in record) {
    viewOf(numbers).setUint32(0, record.expiry);
    return [RENEWAL, numbers.subarray(0, 4), record.renew];
  }
  viewOf(numbers).setBigUint64(0, BigInt(record.position));
  viewOf(numbers).setBigUint64(8, BigInt(record.fileSize));
  return [PATCH, numbers, record.bytes];
}

/**
 * A bad last frame was torn, and nothing in it was acknowledged. One that a good frame follows was
 * synced and has been damaged since: `"gap"` stands for it.
 */
export function decodeJournal(bytes: Uint8Array): (JournalRecord | "gap")[] {
  const heading = bytes.subarray(0, JOURNAL_HEADING.length);
  if (!heading.every((byte, i) => byte === 0 || byte === JOURNAL_HEADING[i])) throw unreadable();
  const all = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const found: (JournalRecord | "gap")[] = [];
  let mark = bytes.subarray(heading.length, heading.length + MARK_SIZE);
  for (let [at, expected] = [heading.length, heading.length]; at >= 0 && at < bytes.length;) {
    const body = bodyAt(bytes.subarray(at));
    if (!body) {
      at = mark.some(Boolean) ? all.indexOf(mark, at + 1) : -1;
      continue;
    }
    if (at > expected) found.push("gap");
    for (const record of recordsIn(body)) found.push(record);
    mark = bytes.subarray(at, at + MARK_SIZE);
    at = expected = at + FRAME_HEAD_SIZE + body.length;
  }
  return found;
}

function bodyAt(frame: Uint8Array): Uint8Array | undefined {
  if (frame.length < FRAME_HEAD_SIZE) return undefined;
  const length = viewOf(frame).getUint32(MARK_SIZE);
  const body = frame.subarray(FRAME_HEAD_SIZE, FRAME_HEAD_SIZE + length);
  const checksum = frame.subarray(MARK_SIZE + 4, FRAME_HEAD_SIZE);
  return body.length === length && equalBytes(checksumOf(body), checksum) ? body : undefined;
}

function* recordsIn(rest: Uint8Array): Generator<JournalRecord> {
  while (rest.length > 0) {
    if (rest.length < RECORD_HEAD_SIZE) throw unreadable();
    const length = viewOf(rest).getUint32(RECORD_HEAD_SIZE - 4);
    const body = rest.subarray(RECORD_HEAD_SIZE, RECORD_HEAD_SIZE + length);
    const bucket = textOf(rest.subarray(1, 1 + BUCKET_SIZE));
    const place = { bucket, shareNumber: rest[1 + BUCKET_SIZE] };
    if (body.length < length || !/^[a-z2-7]{26}$/.test(bucket)) throw unreadable();
    if (rest[0] === SHARE) yield { ...place, content: body };
    else if (rest[0] === RENEWAL && length >= 4) {
      yield { ...place, expiry: viewOf(body).getUint32(0), renew: body.subarray(4) };
    } else if (rest[0] === PATCH && length >= 16) {
      const [position, fileSize] = [0, 8].map((at) => Number(viewOf(body).getBigUint64(at)));
      yield { ...place, position, fileSize, bytes: body.subarray(16) };
    } else throw unreadable();
    rest = rest.subarray(RECORD_HEAD_SIZE + length);
  }
}

function checksumOf(bytes: Uint8Array): Uint8Array {
  return createHash("sha256").update(bytes).digest().subarray(0, CHECKSUM_SIZE);
}

function unreadable(): TahoeError {
  return new TahoeError("config", "the share journal is damaged, or is from a later release", {
    hint: "start the release that wrote it, or remove the storage directory's journal/ and repair",
  });
}
