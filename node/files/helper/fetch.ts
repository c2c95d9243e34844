// The helper's questions to a gateway: how the file is to be encoded, and its ciphertext.

import { concat, equalBytes } from "../../../base/bytes.ts";
import { MAX_SHARES } from "../../../core/caps.ts";
import { segmentCountOf, type Shape } from "../../../core/chk/shape.ts";
import type { Clock } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Remote } from "../../foolscap/codec.ts";
import { CHUNK_SIZE, MAX_BLOCKS, MAX_ENCODED_SEGMENT_SIZE, READ_MILLISECONDS } from "./limits.ts";
import type { READER } from "./protocol.ts";
import type { StagedFile } from "./staged_file.ts";

export interface Gateway {
  readonly reader: Remote<typeof READER>;
  readonly clock: Clock;
  readonly signal: AbortSignal;
}

export interface FetchObserver {
  resumed(): void;
  fetched(bytes: number): void;
  /** From 0 to 1. */
  reached(progress: number): void;
}

export async function askEncoding(
  { reader, clock, signal }: Gateway,
): Promise<{ shape: Shape; happy: number }> {
  const [size, [needed, happy, total, segmentSize]] = await withDeadline(
    clock,
    READ_MILLISECONDS,
    signal,
    (signal) =>
      Promise.all([
        reader.call("get_size", {}, signal),
        reader.call("get_all_encoding_parameters", {}, signal),
      ]),
  );
  const shape = { size, needed, total, segmentSize };
  requireEncodable(shape, happy);
  return { shape, happy };
}

export function requireEncodable(shape: Shape, happy: number): void {
  const { size, needed, total, segmentSize } = shape;
  const isSound = size > 0 && needed > 0 && needed <= total && total <= MAX_SHARES &&
    happy >= 0 && happy <= total && segmentSize > 0 && segmentSize % needed === 0;
  if (!isSound) throw new TahoeError("malformed", "the file's size or encoding is impossible");
  if (segmentSize / needed * total > MAX_ENCODED_SEGMENT_SIZE) {
    const limit = `${MAX_ENCODED_SEGMENT_SIZE >> 20} MiB`;
    throw new TahoeError("too-large", `this helper takes encoded segments of up to ${limit}`);
  }
  if (segmentCountOf(shape) * total > MAX_BLOCKS) {
    throw new TahoeError("too-large", `this helper takes files of up to ${MAX_BLOCKS} blocks`);
  }
}

/** Completes `file`. One call at a time and only forwards, which is all that Python can answer. */
export async function fetchCiphertext(
  gateway: Gateway,
  file: StagedFile,
  observer: FetchObserver,
): Promise<void> {
  let isResuming = false;
  for (let chunk = 0; chunk < file.chunkCount; chunk++) {
    gateway.signal.throwIfAborted();
    observer.reached(chunk / file.chunkCount);
    const held: Uint8Array | undefined = chunk === 0 || isResuming
      ? await file.read(chunk)
      : undefined;
    if (held && chunk > 0) continue;
    const bytes = await readChunk(gateway, chunk, file.lengthOf(chunk));
    observer.fetched(bytes.length);
    // The first chunk is always fetched, to tell whether what is on disk came from the same file.
    if (chunk === 0) {
      isResuming = held !== undefined && equalBytes(held, bytes);
      if (isResuming) observer.resumed();
      else await file.clear();
    }
    await file.write(chunk, bytes);
  }
}

async function readChunk(
  { reader, clock, signal }: Gateway,
  chunk: number,
  length: number,
): Promise<Uint8Array> {
  const bytes = concat(
    await withDeadline(clock, READ_MILLISECONDS, signal, (signal) => {
      return reader.call("read_encrypted", { offset: chunk * CHUNK_SIZE, length }, signal);
    }),
  );
  if (bytes.length === length) return bytes;
  throw new TahoeError("malformed", `the gateway sent ${bytes.length} bytes instead of ${length}`);
}
