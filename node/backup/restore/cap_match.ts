// Shows that a local file is what a cap stands for, without asking the grid.

import { discard, equalBytes } from "../../../base/bytes.ts";
import { Cipher } from "../../../core/aes.ts";
import { parseCap } from "../../../core/caps.ts";
import { Encoder } from "../../../core/chk/encoder.ts";
import { segmentCountOf, segmentLengthOf, type Shape, shapeOf } from "../../../core/chk/shape.ts";

/** A cap does not tell its segment size. These are the default of today and that of before 1.19. */
const USUAL_SEGMENT_SIZES = [1024 * 1024, 128 * 1024];

/** Fills all of `into`, or gives false. */
export type ReadAt = (offset: number, into: Uint8Array) => boolean | Promise<boolean>;

/** For a file of the cap's size. False may also mean that it was cut into unusual segments. */
export async function matchesCap(
  text: string,
  read: ReadAt,
  signal?: AbortSignal,
): Promise<boolean> {
  const cap = parseCap(text);
  if (cap.format === "LIT") {
    const found = new Uint8Array(cap.data.length);
    return await read(0, found) && equalBytes(found, cap.data);
  }
  if (cap.format !== "CHK" || !cap.readKey || cap.size === 0) return false;
  const cipher = new Cipher(cap.readKey);
  const shapes = USUAL_SEGMENT_SIZES.map((maxSegmentSize) => {
    return shapeOf(cap.size, { ...cap, maxSegmentSize });
  });
  if (shapes[0].segmentSize === shapes[1].segmentSize) shapes.pop();
  for (const shape of shapes) {
    const hash = await extensionHashOf(shape, cipher, read, signal);
    if (hash && equalBytes(hash, cap.extensionHash)) return true;
  }
  return false;
}

async function extensionHashOf(
  shape: Shape,
  cipher: Cipher,
  read: ReadAt,
  signal?: AbortSignal,
): Promise<Uint8Array | undefined> {
  const encoder = new Encoder(shape);
  const [buffer, scratch] = [shape.segmentSize, encoder.scratchSize].map((n) => new Uint8Array(n));
  for (let segment = 0; segment < segmentCountOf(shape); segment++) {
    signal?.throwIfAborted();
    const offset = segment * shape.segmentSize;
    const plaintext = buffer.subarray(0, segmentLengthOf(shape, segment));
    if (!await read(offset, plaintext)) return undefined;
    const ciphertext = await cipher.apply(plaintext, offset);
    encoder.encode(ciphertext, scratch.subarray(0, encoder.scratchSize));
    discard(ciphertext);
  }
  return encoder.finish().extensionHash;
}
