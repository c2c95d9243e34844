// Just enough X.509 to pin a self-signed certificate. It is strict DER on purpose: the runtime skips
// its handshake check for a certificate that it finds badly encoded, so we must never accept a
// re-encoding of a good one.

import { createHash, createPublicKey, type KeyObject, verify } from "node:crypto";
import { Buffer } from "node:buffer";
import type { KeyHash, TubId } from "./addresses.ts";
import { equalBytes } from "../base/bytes.ts";
import { TahoeError } from "../base/errors.ts";

export const MAX_CERTIFICATE_SIZE = 16 * 1024;

export interface Certificate {
  readonly der: Uint8Array;
  readonly version: 1 | 3;
  readonly publicKey: KeyObject;
  readonly tubId: TubId;
  readonly keyHash: KeyHash;
}

interface Element {
  readonly tag: number;
  readonly whole: Uint8Array;
  readonly content: Uint8Array;
}

const SEQUENCE = 0x30;
const BIT_STRING = 0x03;
const EXPLICIT_VERSION = 0xa0;
const VERSION_3 = "a003020102";

/** Digest by object identifier. Nodes made before 2016 signed their certificates with MD5. */
const SIGNATURE_DIGESTS: Readonly<Record<string, string>> = {
  "2a864886f70d010104": "md5",
  "2a864886f70d010105": "sha1",
  "2a864886f70d01010b": "sha256",
  "2a864886f70d01010c": "sha384",
  "2a864886f70d01010d": "sha512",
  "2a8648ce3d040302": "sha256",
  "2a8648ce3d040303": "sha384",
};

/** Parses a certificate and checks that the key it names has signed it. Expiry is ignored. */
export function parseSelfSigned(der: Uint8Array): Certificate {
  if (der.length > MAX_CERTIFICATE_SIZE) throw rejected("is too large");
  const outer = elementsOf(der);
  if (outer.length !== 1) throw badlyEncoded();
  const [body, algorithm, signature, ...extra] = childrenOf(outer[0]);
  if (extra.length > 0 || signature?.tag !== BIT_STRING || signature.content[0] !== 0) {
    throw badlyEncoded();
  }

  const fields = childrenOf(body);
  const versionField = fields[0]?.tag === EXPLICIT_VERSION ? fields.shift() : undefined;
  const [, signedAlgorithm, , , , keyInfo] = fields;
  if (!keyInfo || !equalBytes(signedAlgorithm.whole, algorithm.whole)) throw badlyEncoded();
  const digest = SIGNATURE_DIGESTS[childrenOf(algorithm)[0]?.content.toHex()];
  if (!digest) throw rejected("uses an unknown signature algorithm");

  const publicKey = signerOf(keyInfo.whole, digest, body.whole, signature.content.subarray(1));
  return {
    der,
    // Anything short of version 3 gets the treatment of version 1, which assumes the least.
    version: versionField?.whole.toHex() === VERSION_3 ? 3 : 1,
    publicKey,
    tubId: new Uint8Array(createHash("sha1").update(der).digest()) as Uint8Array as TubId,
    keyHash: new Uint8Array(
      createHash("sha256").update(keyInfo.whole).digest(),
    ) as Uint8Array as KeyHash,
  };
}

function signerOf(
  keyInfo: Uint8Array,
  digest: string,
  signed: Uint8Array,
  signature: Uint8Array,
): KeyObject {
  try {
    const key = createPublicKey({ key: Buffer.from(keyInfo), format: "der", type: "spki" });
    if (verify(digest, signed, key, signature)) return key;
  } catch {
    throw rejected("holds a key or signature that cannot be read");
  }
  throw rejected("is not signed by the key that it names");
}

function childrenOf(element: Element | undefined): Element[] {
  if (element?.tag !== SEQUENCE) throw badlyEncoded();
  return elementsOf(element.content);
}

function elementsOf(bytes: Uint8Array): Element[] {
  const elements: Element[] = [];
  for (let start = 0; start < bytes.length;) {
    const [tag, first, second, third] = bytes.subarray(start, start + 4);
    let length = first;
    let headerSize = 2;
    if (first === 0x81 && second >= 0x80) [length, headerSize] = [second, 3];
    else if (first === 0x82 && second > 0) [length, headerSize] = [second * 256 + third, 4];
    else if (!(first < 0x80)) throw badlyEncoded();
    const end = start + headerSize + length;
    if (!(end <= bytes.length)) throw badlyEncoded();
    elements.push({
      tag,
      whole: bytes.subarray(start, end),
      content: bytes.subarray(start + headerSize, end),
    });
    start = end;
  }
  return elements;
}

function badlyEncoded(): TahoeError {
  return rejected("is badly encoded");
}

function rejected(reason: string): TahoeError {
  return new TahoeError("unauthorized", `the certificate ${reason}`);
}
