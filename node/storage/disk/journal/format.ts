// A journal file: a heading, then one frame for each group of records that was synced together.
//
//   frame    length 4, the first 16 bytes of the SHA-256 of its records, the records
//   record   kind 1, bucket 26, share number 1, length 4, body
//   body     of kind 1, the share's whole file; of kind 2, a lease's new expiry 4 and its renew secret

import { createHash } from "node:crypto";
import { concat, equalBytes, textOf, totalLength, utf8, viewOf } from "../../../../base/bytes.ts";
import { TahoeError } from "../../../../base/errors.ts";

export const JOURNAL_HEADING: Uint8Array = utf8("tahoe share journal 1\n");
const CHECKSUM_SIZE = 16;
const FRAME_HEAD_SIZE = 4 + CHECKSUM_SIZE;
const BUCKET_SIZE = 26;
const RECORD_HEAD_SIZE = 1 + BUCKET_SIZE + 1 + 4;
const [SHARE, RENEWAL] = [1, 2];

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

export type JournalRecord = ShareRecord | RenewalRecord;

export function encodeFrame(records: readonly JournalRecord[]): Uint8Array {
  const parts = records.flatMap((record) => {
    const isShare = "content" in record;
    const head = new Uint8Array(RECORD_HEAD_SIZE + (isShare ? 0 : 4));
    const body = isShare ? record.content : record.renew;
    head[0] = isShare ? SHARE : RENEWAL;
    for (let i = 0; i < BUCKET_SIZE; i++) head[1 + i] = record.bucket.charCodeAt(i);
    head[1 + BUCKET_SIZE] = record.shareNumber;
    const view = viewOf(head);
    view.setUint32(RECORD_HEAD_SIZE - 4, head.length - RECORD_HEAD_SIZE + body.length);
    if (!isShare) view.setUint32(RECORD_HEAD_SIZE, record.expiry);
    return [head, body];
  });
  const frame = concat([new Uint8Array(FRAME_HEAD_SIZE), ...parts]);
  viewOf(frame).setUint32(0, totalLength(parts));
  frame.set(checksumOf(frame.subarray(FRAME_HEAD_SIZE)), 4);
  return frame;
}

/** It stops at a frame that is torn. Nothing in that one, or after it, was acknowledged. */
export function decodeJournal(bytes: Uint8Array): JournalRecord[] {
  const heading = bytes.subarray(0, JOURNAL_HEADING.length);
  if (!equalBytes(heading, JOURNAL_HEADING)) {
    if (heading.every((byte, i) => byte === 0 || byte === JOURNAL_HEADING[i])) return [];
    throw unreadable();
  }
  const records: JournalRecord[] = [];
  for (let rest = bytes.subarray(heading.length); rest.length >= FRAME_HEAD_SIZE;) {
    const length = viewOf(rest).getUint32(0);
    const body = rest.subarray(FRAME_HEAD_SIZE, FRAME_HEAD_SIZE + length);
    if (body.length < length || !equalBytes(checksumOf(body), rest.subarray(4, FRAME_HEAD_SIZE))) {
      break;
    }
    for (const record of recordsIn(body)) records.push(record);
    rest = rest.subarray(FRAME_HEAD_SIZE + body.length);
  }
  return records;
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
    else if (rest[0] !== RENEWAL || length < 4) throw unreadable();
    else yield { ...place, expiry: viewOf(body).getUint32(0), renew: body.subarray(4) };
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
