// AES-128 in counter mode, from a counter of zero. No key encrypts two different texts.

import { createCipheriv } from "node:crypto";
import { concat, discard, viewOf } from "../base/bytes.ts";

const BLOCK_SIZE = 16;
/** Bytes with this much of their buffer before them are not copied, wherever they lie in a text. */
export const HEADROOM: number = BLOCK_SIZE;
/** Web Crypto is seven times as fast in bulk, but a call costs a trip to another thread. */
const BULK_SIZE = 16 * 1024;

export class Cipher {
  readonly #key: Uint8Array;
  #bulkKey?: Promise<CryptoKey>;

  constructor(key: Uint8Array) {
    this.#key = key;
  }

  /** Encrypts or decrypts `bytes`, which lie at `offset` in their text, into a new buffer. */
  async apply(bytes: Uint8Array, offset = 0): Promise<Uint8Array> {
    if (bytes.length < BULK_SIZE) return applyCipher(this.#key, bytes, offset);
    const skip = offset % BLOCK_SIZE;
    this.#bulkKey ??= crypto.subtle
      .importKey("raw", this.#key as BufferSource, "AES-CTR", false, ["encrypt"]);
    const key = await this.#bulkKey;
    // The bytes before an unaligned start only use up key stream, so any will do.
    const aligned = bytes.byteOffset >= skip
      ? new Uint8Array(bytes.buffer, bytes.byteOffset - skip, skip + bytes.length)
      : alignedWith(skip, bytes);
    const pending = crypto.subtle.encrypt(
      { name: "AES-CTR", counter: counterAt(offset) as BufferSource, length: 128 },
      key,
      aligned as BufferSource,
    );
    const result = new Uint8Array(await pending, skip);
    new Uint8Array(result.buffer, 0, skip).fill(0);
    if (aligned.buffer !== bytes.buffer) discard(aligned);
    return result;
  }
}

/** For small texts. */
export function applyCipher(key: Uint8Array, bytes: Uint8Array, offset = 0): Uint8Array {
  const skip = offset % BLOCK_SIZE;
  const cipher = createCipheriv("aes-128-ctr", key, counterAt(offset));
  return new Uint8Array(cipher.update(alignedWith(skip, bytes)).subarray(skip));
}

function alignedWith(skip: number, bytes: Uint8Array): Uint8Array {
  return skip === 0 ? bytes : concat([new Uint8Array(skip), bytes]);
}

function counterAt(offset: number): Uint8Array {
  const counter = new Uint8Array(BLOCK_SIZE);
  viewOf(counter).setBigUint64(8, BigInt(Math.floor(offset / BLOCK_SIZE)));
  return counter;
}
