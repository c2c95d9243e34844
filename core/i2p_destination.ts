// The private key of an I2P destination, as SAM writes it, and the address it gives.

import { ed25519 } from "@noble/curves/ed25519.js";
import { createHash } from "node:crypto";
import { toBase32 } from "./base32.ts";
import { concat, viewOf } from "../base/bytes.ts";
import { TahoeError } from "../base/errors.ts";

/** Several times the largest kind of key. */
const MAX_KEY_LENGTH = 8192;
/** Two public keys, then a certificate's type and length. */
const FIXED_SIZE = 256 + 128 + 3;
/** A key certificate of four bytes: signatures of type 7, Ed25519, and encryption of type 0. */
const CERTIFICATE = Uint8Array.of(5, 0, 4, 0, 7, 0, 0);

/**
 * The destination, then its two private keys. A router encrypts with keys that it makes for each
 * lease set, so the destination's own pair is filler, which repeats so that it compresses.
 */
export function i2pKeyOf(seed: Uint8Array): string {
  const filler = (purpose: string, size: number) => {
    const block = createHash("sha256").update(purpose).update(seed).digest();
    return Uint8Array.from({ length: size }, (_, i) => block[i % block.length]);
  };
  const destination = [filler("public", 256 + 128 - 32), ed25519.getPublicKey(seed), CERTIFICATE];
  return concat([...destination, filler("private", 256), seed]).toBase64()
    .replaceAll("+", "-").replaceAll("/", "~");
}

/** Fails for anything but a key, so what passes is safe to write into a command. */
export function i2pHostOf(key: string): string {
  const isBase64 = key.length <= MAX_KEY_LENGTH &&
    /^(?:[A-Za-z0-9~-]{4})*(?:[A-Za-z0-9~-]{2}==|[A-Za-z0-9~-]{3}=)?$/.test(key);
  const bytes = Uint8Array.fromBase64(
    isBase64 ? key.replaceAll("-", "+").replaceAll("~", "/") : "",
  );
  const publicSize = FIXED_SIZE +
    (bytes.length > FIXED_SIZE ? viewOf(bytes).getUint16(FIXED_SIZE - 2) : 0);
  if (bytes.length <= publicSize) {
    throw new TahoeError("malformed", "it is not the private key of an I2P destination");
  }
  return `${toBase32(createHash("sha256").update(bytes.subarray(0, publicSize)).digest())}.b32.i2p`;
}
