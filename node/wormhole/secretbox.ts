// Each message is sealed under a key of its own, so a relay can neither reorder nor reflect them.

import { xsalsa20poly1305 } from "@noble/ciphers/salsa.js";
import { hkdf } from "@noble/hashes/hkdf.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { concat, randomBytes, utf8 } from "../../base/bytes.ts";
import type { PeerMessage } from "./messages.ts";

const NONCE_SIZE = 24;

export function seal(key: Uint8Array, message: PeerMessage): Uint8Array {
  const nonce = randomBytes(NONCE_SIZE);
  return concat([nonce, xsalsa20poly1305(keyFor(key, message), nonce).encrypt(message.body)]);
}

/** Undefined unless it was sealed with this key, by that side, for that phase. */
export function unseal(key: Uint8Array, message: PeerMessage): Uint8Array | undefined {
  try {
    const cipher = xsalsa20poly1305(keyFor(key, message), message.body.slice(0, NONCE_SIZE));
    return cipher.decrypt(message.body.slice(NONCE_SIZE));
  } catch {
    return undefined;
  }
}

function keyFor(key: Uint8Array, { side, phase }: PeerMessage): Uint8Array {
  const purpose = concat([utf8("wormhole:phase:"), sha256(utf8(side)), sha256(utf8(phase))]);
  return hkdf(sha256, key, undefined, purpose, 32);
}
