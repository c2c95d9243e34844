// A mutable file's RSA key. Its write key, and so its caps, are derived from the private half.

import { Buffer } from "node:buffer";
import {
  constants,
  createHash,
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  sign,
  verify,
} from "node:crypto";
import { applyCipher } from "../aes.ts";
import { equalBytes } from "../../base/bytes.ts";
import type { MutableCap, MutableFormat } from "../caps.ts";
import { TahoeError } from "../../base/errors.ts";
import {
  enablerSeedOf,
  fingerprintOf,
  mutableStorageIndexOf,
  readKeyOf,
  writeKeyOf,
} from "../hashes.ts";
import type { WriteKey } from "../keys.ts";

export const RSA_BITS = 2048;
/** Real ones have about 1,218 bytes. */
export const MAX_PRIVATE_KEY_SIZE = 4096;
const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };

const MAX_REMEMBERED = 1000;

/** Digests of what has been verified. Every share has the same signature, as has every reread. */
const verified = new Set<string>();

/** All that writing shares needs. */
export interface Credentials {
  readonly publicKey: Uint8Array;
  readonly encryptedPrivateKey: Uint8Array;
  readonly enablerSeed: Uint8Array;
  sign(prefix: Uint8Array): Uint8Array;
}

export class SigningKey implements Credentials {
  readonly writeKey: WriteKey;
  readonly enablerSeed: Uint8Array;
  readonly encryptedPrivateKey: Uint8Array;
  /** As stored, since the cap holds the hash of these very bytes. */
  readonly publicKey: Uint8Array;
  readonly #key: KeyObject;

  private constructor(der: Uint8Array, publicKey?: Uint8Array) {
    this.#key = parsePrivateKey(der);
    this.writeKey = writeKeyOf(der);
    this.enablerSeed = enablerSeedOf(this.writeKey);
    this.encryptedPrivateKey = applyCipher(this.writeKey, der);
    this.publicKey = publicKey ??
      new Uint8Array(createPublicKey(this.#key).export({ format: "der", type: "spki" }));
  }

  /** For a new file. PKCS #1 and PKCS #8 forms of a key give the same caps. */
  static fromDer(der: Uint8Array): SigningKey {
    const key = parsePrivateKey(der);
    if (key.asymmetricKeyType !== "rsa" || key.asymmetricKeyDetails?.modulusLength !== RSA_BITS) {
      throw new TahoeError("malformed", `the private key must be RSA of ${RSA_BITS} bits`);
    }
    return new SigningKey(new Uint8Array(key.export({ format: "der", type: "pkcs8" })));
  }

  /** From a share. Undefined if the share's copy is damaged. */
  static unlock(
    writeKey: WriteKey,
    encrypted: Uint8Array,
    publicKey: Uint8Array,
  ): SigningKey | undefined {
    const der = applyCipher(writeKey, encrypted);
    return equalBytes(writeKeyOf(der), writeKey) ? new SigningKey(der, publicKey) : undefined;
  }

  capOf(format: MutableFormat, isDirectory: boolean): MutableCap {
    const { writeKey } = this;
    const readKey = readKeyOf(writeKey);
    const storageIndex = mutableStorageIndexOf(readKey);
    const fingerprint = fingerprintOf(this.publicKey);
    return { format, isDirectory, storageIndex, readKey, writeKey, fingerprint };
  }

  sign(prefix: Uint8Array): Uint8Array {
    return new Uint8Array(sign("sha256", prefix, { key: this.#key, ...PSS }));
  }
}

export function isSignedBy(
  publicKey: Uint8Array,
  prefix: Uint8Array,
  signature: Uint8Array,
): boolean {
  const claim = createHash("sha256").update(`${publicKey.length},${prefix.length},`)
    .update(publicKey).update(prefix).update(signature).digest("base64");
  if (verified.has(claim)) return true;
  try {
    const key = createPublicKey({ key: Buffer.from(publicKey), format: "der", type: "spki" });
    if (!verify("sha256", prefix, { key, ...PSS }, signature)) return false;
  } catch {
    return false;
  }
  if (verified.add(claim).size > MAX_REMEMBERED) verified.delete(verified.values().next().value!);
  return true;
}

function parsePrivateKey(der: Uint8Array): KeyObject {
  for (const type of der.length <= MAX_PRIVATE_KEY_SIZE ? ["pkcs8", "pkcs1"] as const : []) {
    try {
      return createPrivateKey({ key: Buffer.from(der), format: "der", type });
    } catch {
      // Try the other form.
    }
  }
  throw new TahoeError("malformed", "the private key is not an RSA key in DER form");
}
