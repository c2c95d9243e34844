// The Ed25519 key that names a node and signs its announcements.

import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, sign, verify } from "node:crypto";
import { fromBase32, toBase32 } from "./base32.ts";
import { type Branded, concat } from "../base/bytes.ts";
import { TahoeError } from "../base/errors.ts";

export type NodePublicKey = Branded<"NodePublicKey">;

export interface NodeKey {
  readonly seed: Uint8Array;
  readonly publicKey: NodePublicKey;
}

export const NODE_KEY_SIZE = 32;

// RFC 8410: the DER that comes before the raw bytes of a key.
const PRIVATE_HEADER = Uint8Array.fromHex("302e020100300506032b657004220420");
const PUBLIC_HEADER = Uint8Array.fromHex("302a300506032b6570032100");

export function nodeKeyOf(seed: Uint8Array): NodeKey {
  const der = createPublicKey(signerOf(seed)).export({ format: "der", type: "spki" });
  const publicKey: Uint8Array = new Uint8Array(der.subarray(PUBLIC_HEADER.length));
  return { seed, publicKey: publicKey as NodePublicKey };
}

export function parseNodeKey(text: string): NodeKey {
  return nodeKeyOf(bytesAfter("priv-v0-", text, "private key"));
}

export function formatNodeKey(key: NodeKey): string {
  return `priv-v0-${toBase32(key.seed)}`;
}

export function parsePublicKey(text: string): NodePublicKey {
  return bytesAfter("pub-v0-", text, "public key") as NodePublicKey;
}

export function formatPublicKey(publicKey: NodePublicKey): string {
  return `pub-${nodeIdOf(publicKey)}`;
}

export function nodeIdOf(publicKey: NodePublicKey): string {
  return `v0-${toBase32(publicKey)}`;
}

export function signAsNode(key: NodeKey, message: Uint8Array): Uint8Array {
  return new Uint8Array(sign(null, message, signerOf(key.seed)));
}

export function isSignedBy(
  publicKey: NodePublicKey,
  message: Uint8Array,
  signature: Uint8Array,
): boolean {
  try {
    const der = Buffer.from(concat([PUBLIC_HEADER, publicKey]));
    const key = createPublicKey({ key: der, format: "der", type: "spki" });
    return verify(null, message, key, signature);
  } catch {
    return false; // Not a point on the curve, or not the length of a signature.
  }
}

function signerOf(seed: Uint8Array): ReturnType<typeof createPrivateKey> {
  const der = Buffer.from(concat([PRIVATE_HEADER, seed]));
  return createPrivateKey({ key: der, format: "der", type: "pkcs8" });
}

function bytesAfter(prefix: string, text: string, what: string): Uint8Array {
  const bytes = text.startsWith(prefix) && fromBase32(text.slice(prefix.length), NODE_KEY_SIZE);
  if (bytes) return bytes;
  throw new TahoeError(
    "malformed",
    `not a node's ${what}: it should be "${prefix}" and 52 base32 characters`,
  );
}
