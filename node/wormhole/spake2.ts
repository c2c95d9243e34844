// Symmetric SPAKE2 on Ed25519: a strong shared key from a weak code, at one guess for each attempt.

import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberBE } from "@noble/curves/utils.js";
import { hkdf } from "@noble/hashes/hkdf.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { compareBytes, concat, equalBytes, randomBytes, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";

const { Point } = ed25519;
type Element = typeof Point.BASE;

/** The protocol's blinding element, hashed from the word "symmetric" so that no one knows its log. */
const BLINDING = "6f00dae87c1be1a73b5922ef431cd8f57879569c222d22b1cd71e8546ab8e6f1";
const SYMMETRIC_MARK = "S".charCodeAt(0);

export interface KeyExchange {
  readonly message: Uint8Array;
  /** The key, which equals the peer's only if the passwords and identities did. */
  finish(peerMessage: Uint8Array): Uint8Array;
}

export function startKeyExchange(
  password: Uint8Array,
  identity: Uint8Array,
  entropy: Uint8Array = randomBytes(64),
): KeyExchange {
  const secret = scalarOf(entropy);
  const stretched = hkdf(sha256, password, undefined, utf8("SPAKE2 pw"), 48);
  const blind = Point.fromHex(BLINDING).multiply(scalarOf(stretched));
  const ours = Point.BASE.multiply(secret).add(blind).toBytes();
  return {
    message: concat([Uint8Array.of(SYMMETRIC_MARK), ours]),
    finish(peerMessage) {
      const theirs = peerMessage.subarray(1);
      const element = peerMessage[0] === SYMMETRIC_MARK && elementOf(theirs);
      if (!element || equalBytes(theirs, ours)) {
        throw new TahoeError("malformed", "the other side's key exchange message is not valid");
      }
      const shared = element.subtract(blind).multiply(secret).toBytes();
      const both = [ours, theirs].sort(compareBytes);
      return sha256(concat([sha256(password), sha256(identity), ...both, shared]));
    },
  };
}

function scalarOf(bytes: Uint8Array): bigint {
  return bytesToNumberBE(bytes) % Point.Fn.ORDER;
}

/** Undefined outside the prime-order group, where the answer would leak bits of our secret. */
function elementOf(bytes: Uint8Array): Element | undefined {
  try {
    const element = Point.fromBytes(bytes);
    return !element.is0() && element.isTorsionFree() ? element : undefined;
  } catch {
    return undefined;
  }
}
