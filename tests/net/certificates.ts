// Certificates built field by field, so that a test can make the kinds that no library will.

import { createPublicKey, sign } from "node:crypto";
import { concat, utf8 } from "../../base/bytes.ts";

export function der(tag: number, ...parts: Uint8Array[]): Uint8Array {
  const content = concat(parts);
  const { length } = content;
  const size = length < 128
    ? [length]
    : length < 256
    ? [0x81, length]
    : [0x82, length >> 8, length];
  return concat([Uint8Array.of(tag, ...size), content]);
}

const hex = (text: string) => Uint8Array.fromHex(text);
const SHA256_WITH_RSA = hex("300d06092a864886f70d01010b0500");
const NAME = der(0x30, der(0x31, der(0x30, hex("0603550403"), der(0x0c, utf8("newpb_thingy")))));
const LONG_EXPIRED = der(0x30, der(0x17, utf8("100101000000Z")), der(0x17, utf8("110101000000Z")));

interface Recipe {
  version: 1 | 3;
  /** The private key whose public half the certificate names. */
  key: string;
  signer?: string;
  /** More fields for the signed part. */
  extra?: Uint8Array[];
}

export function buildCertificate({ version, key, signer = key, extra = [] }: Recipe): Uint8Array {
  const body = der(
    0x30,
    ...version === 3 ? [hex("a003020102")] : [],
    hex("020101"),
    SHA256_WITH_RSA,
    NAME,
    LONG_EXPIRED,
    NAME,
    createPublicKey(key).export({ type: "spki", format: "der" }),
    ...extra,
  );
  return der(0x30, body, SHA256_WITH_RSA, der(0x03, hex("00"), sign("sha256", body, signer)));
}

/** The same certificate, with its outer length written in more bytes than it needs. */
export function withPaddedLength(certificate: Uint8Array): Uint8Array {
  return concat([hex("308300"), certificate.subarray(2)]);
}

export function pemOf(certificate: Uint8Array): string {
  const lines = certificate.toBase64().replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
}
