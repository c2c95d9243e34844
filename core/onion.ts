// The key of a version 3 onion service, as Tor's control port writes it, and the address it gives.

import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE } from "@noble/curves/utils.js";
import { createHash } from "node:crypto";
import { toBase32 } from "./base32.ts";
import { concat } from "../base/bytes.ts";
import { TahoeError } from "../base/errors.ts";

const PREFIX = "ED25519-V3:";
const VERSION = Uint8Array.of(3);

/** Tor keeps the expanded form of an Ed25519 key: a clamped scalar, then the nonce prefix. */
export function onionKeyOf(seed: Uint8Array): string {
  const expanded = new Uint8Array(createHash("sha512").update(seed).digest());
  expanded[0] &= 0xf8;
  expanded[31] = expanded[31] & 0x3f | 0x40;
  return PREFIX + expanded.toBase64();
}

/** Fails for anything but a key, so what passes is safe to write into a command. */
export function onionHostOf(key: string): string {
  const [, encoded] = /^ED25519-V3:([A-Za-z0-9+/]{86})(?:==)?$/.exec(key) ?? [];
  const scalar = encoded &&
    ed25519.Point.Fn.create(bytesToNumberLE(Uint8Array.fromBase64(encoded).subarray(0, 32)));
  if (!scalar) {
    const reason = key.startsWith("RSA1024:")
      ? "it is for a version 2 onion service, which Tor has dropped"
      : `it is not ${PREFIX} and 64 bytes in base64`;
    throw new TahoeError("malformed", reason);
  }
  const publicKey = ed25519.Point.BASE.multiply(scalar).toBytes();
  const checksum = createHash("sha3-256").update(".onion checksum").update(publicKey)
    .update(VERSION).digest().subarray(0, 2);
  return `${toBase32(concat([publicKey, checksum, VERSION]))}.onion`;
}
