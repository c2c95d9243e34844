// Whose directory it is. One node's configuration must never be written over another's.

import { X509Certificate } from "node:crypto";
import { parseFurl } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { parseSelfSigned } from "../../core/certificate.ts";
import { i2pHostOf } from "../../core/i2p_destination.ts";
import { formatPublicKey, parseNodeKey } from "../../core/node_key.ts";
import { onionHostOf } from "../../core/onion.ts";
import { IDENTITY_FILES } from "../identity/identity_files.ts";
import { INTRODUCER_FURL_FILE } from "../identity/introducer_identity.ts";
import { fromLenientBase32 } from "../syntax/lenient_base32.ts";
import { I2P_KEY_FILE, ONION_KEY_FILE } from "../identity/service_keys.ts";
import { soleValueOf } from "../syntax/source.ts";

/** For each file by which other nodes know this one, the part of it that has to stay the same. */
const ESSENCES: ReadonlyMap<string, (text: string) => string> = new Map([
  [IDENTITY_FILES.certificate, tubIdIn],
  [IDENTITY_FILES.nodeKey, (text) => formatPublicKey(parseNodeKey(text).publicKey)],
  [IDENTITY_FILES.storageFurl, withoutHints],
  [INTRODUCER_FURL_FILE, withoutHints],
  [ONION_KEY_FILE, onionHostOf],
  [I2P_KEY_FILE, i2pHostOf],
  [IDENTITY_FILES.tubId, String],
  [IDENTITY_FILES.publicKey, String],
]);

export function isKnownToOthers(name: string): boolean {
  return ESSENCES.has(name);
}

/** What an identity file amounts to, however it is written. Undefined if it is damaged. */
export function essenceOf(name: string, bytes: Uint8Array): string | undefined {
  try {
    const text = soleValueOf(bytes);
    return (name.endsWith(".furl") ? withoutHints : ESSENCES.get(name))?.(text) ??
      fromLenientBase32(text)?.toHex() ?? text;
  } catch {
    return undefined;
  }
}

function tubIdIn(text: string): string {
  const [pem] = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/.exec(text)!;
  return toBase32(parseSelfSigned(new X509Certificate(pem).raw).tubId);
}

// A node rewrites the hints from tub.location when it starts.
function withoutHints(text: string): string {
  const { tubId, swissnum } = parseFurl(text);
  return `${toBase32(tubId)}/${swissnum}`;
}
