// A gateway's calls to its helper, and the ciphertext that it lets the helper read meanwhile.

import type { Shape } from "../../../core/chk/shape.ts";
import { type Clock, MAX_TIMER_MILLISECONDS } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { Turns } from "../../../base/turns.ts";
import { Local } from "../../foolscap/remote.ts";
import type { Remote } from "../../foolscap/codec.ts";
import type { TransferRecord } from "../../transfers/transfer.ts";
import { ANSWER_MILLISECONDS, MAX_READ_SIZE, MIN_BYTES_PER_MILLISECOND } from "./limits.ts";
import { SILENCE_MILLISECONDS } from "./limits.ts";
import { type HELPER, READER, type Results, type UPLOAD } from "./protocol.ts";

export interface Offer {
  readonly shape: Shape;
  readonly happy: number;
  /** Ciphertext, in a new buffer. */
  read(offset: number, length: number): Promise<Uint8Array>;
  readonly record: TransferRecord;
  readonly signal?: AbortSignal;
}

export function askHelper(
  clock: Clock,
  helper: Remote<typeof HELPER>,
  storageIndex: StorageIndex,
  signal?: AbortSignal,
): Promise<[Results | undefined, Remote<typeof UPLOAD> | undefined]> {
  return withDeadline(clock, ANSWER_MILLISECONDS, signal, (signal) => {
    return helper.call("upload_chk", { si: storageIndex }, signal);
  });
}

/** Releases `target`. Once this settles, `read` is not in use and is never called again. */
export async function sendCiphertext(
  clock: Clock,
  target: Remote<typeof UPLOAD>,
  { shape, happy, read, record, signal }: Offer,
): Promise<Results> {
  const { size, needed, total, segmentSize } = shape;
  const ended = new AbortController();
  const allowed = SILENCE_MILLISECONDS + size / needed * total / MIN_BYTES_PER_MILLISECOND;
  const watch = (): () => void =>
    clock.after(Math.min(allowed, MAX_TIMER_MILLISECONDS), () => {
      ended.abort(new TahoeError("unreachable", `no word in ${Math.round(allowed / 1000)} s`));
    });
  let stopWatching = watch();
  const reads = new Turns();
  const reader = new Local(READER, {
    get_size: () => size,
    get_all_encoding_parameters: () => [needed, happy, total, segmentSize] as const,
    read_encrypted: ({ offset, length }) =>
      reads.take(async () => {
        ended.signal.throwIfAborted();
        if (offset < 0 || offset > size || length < 0 || length > MAX_READ_SIZE) {
          throw new TahoeError("malformed", "the read is outside the file, or too long");
        }
        stopWatching();
        stopWatching = watch();
        const end = Math.min(offset + length, size);
        record.progress = end / (size + 1);
        if (end === size) record.status = "Waiting for the helper";
        return [await read(offset, end - offset)];
      }),
    close() {},
  });
  try {
    record.status = "Sending to the helper";
    const either = signal ? AbortSignal.any([signal, ended.signal]) : ended.signal;
    return await target.call("upload", { reader }, either);
  } finally {
    ended.abort(new TahoeError("unreachable", "the gateway has ended this upload"));
    stopWatching();
    target.release();
    await reads.take(() => {});
  }
}
