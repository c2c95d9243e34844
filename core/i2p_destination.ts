// The private key of an I2P destination, as SAM writes it, and the address it gives.

import { createHash } from "node:crypto";
import { toBase32 } from "./base32.ts";
import { viewOf } from "./bytes.ts";
import { TahoeError } from "./errors.ts";

/** Several times the largest kind of key. */
const MAX_KEY_LENGTH = 8192;
/** Two public keys, then a certificate's type and length. */
const FIXED_SIZE = 256 + 128 + 3;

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
