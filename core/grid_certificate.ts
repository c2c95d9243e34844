// A grid manager's signed word that a server may be given shares until some time.

import { fromBase32, toBase32 } from "./base32.ts";
import { utf8 } from "../base/bytes.ts";
import { TahoeError } from "../base/errors.ts";
import { formatPublicKey, isSignedBy, nodeIdOf, type NodeKey } from "./node_key.ts";
import { type NodePublicKey, parsePublicKey, signAsNode } from "./node_key.ts";

/** Of the signed text. Real ones are near 130 characters. */
export const MAX_CERTIFICATE_LENGTH = 1024;
/** Of one server. Each costs a gateway a signature check for every manager that it trusts. */
export const MAX_CERTIFICATES = 32;

const VERSION = 1;
const SIGNATURE_SIZE = 64;
// Without an offset a time means different moments on different machines.
const TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:\d\d)$/;

/** As files and announcements hold it. */
export interface SignedCertificate {
  readonly certificate: string;
  readonly signature: string;
}

/** Well formed, but believed only if `isIssuedBy` a manager. */
export interface GridCertificate {
  readonly signed: SignedCertificate;
  readonly serverId: string;
  /** Milliseconds since the epoch. */
  readonly expires: number;
}

export function signCertificate(
  manager: NodeKey,
  server: NodePublicKey,
  expires: number,
): GridCertificate {
  const certificate = JSON.stringify({
    // Python reads a Z only from 3.11 on.
    expires: new Date(expires).toISOString().replace("Z", "000+00:00"),
    public_key: formatPublicKey(server),
    version: VERSION,
  });
  const signature = toBase32(signAsNode(manager, utf8(certificate)));
  return certificateFrom({ certificate, signature });
}

export function formatCertificate({ signed }: GridCertificate): string {
  return JSON.stringify(signed, null, 4);
}

export function parseCertificate(text: string): GridCertificate {
  return certificateFrom(objectIn(text, "it"));
}

/** `value` is anything from outside. It fails as `malformed`. */
export function certificateFrom(value: unknown): GridCertificate {
  const { certificate, signature, ...rest } = (value ?? {}) as Record<string, unknown>;
  if (typeof certificate !== "string" || typeof signature !== "string" || Object.keys(rest)[0]) {
    throw malformed('it should hold "certificate" and "signature", and nothing else');
  }
  if (certificate.length > MAX_CERTIFICATE_LENGTH) {
    throw malformed(`it is over ${MAX_CERTIFICATE_LENGTH} characters`);
  }
  if (!fromBase32(signature, SIGNATURE_SIZE)) throw malformed("its signature is damaged");
  const { version, expires, public_key: key } = objectIn(certificate, "its signed part");
  if (version !== VERSION) throw malformed(`it is not of version ${VERSION}`);
  const time = typeof expires === "string" && TIME.test(expires) ? Date.parse(expires) : NaN;
  if (Number.isNaN(time)) throw malformed("it has no time of expiry with a time zone");
  return { signed: { certificate, signature }, serverId: serverIdOf(key), expires: time };
}

export function isIssuedBy(
  { signed }: GridCertificate,
  managers: readonly NodePublicKey[],
): boolean {
  const signature = fromBase32(signed.signature, SIGNATURE_SIZE)!;
  return managers.some((manager) => isSignedBy(manager, utf8(signed.certificate), signature));
}

/** When the server stops being permitted: never with no managers, -Infinity if it never was. */
export function permittedUntil(
  { id, certificates = [] }: { id: string; certificates?: readonly GridCertificate[] },
  managers: readonly NodePublicKey[] = [],
): number {
  if (managers.length === 0) return Infinity;
  const valid = certificates.filter((one) => one.serverId === id && isIssuedBy(one, managers));
  return Math.max(...valid.map(({ expires }) => expires));
}

/** Such as `2031-05-04 12:00 UTC`. */
export function formatExpiry(time: number): string {
  return new Date(time).toISOString().replace(/T(\d\d:\d\d).*/, " $1 UTC");
}

function serverIdOf(key: unknown): string {
  try {
    return nodeIdOf(parsePublicKey(typeof key === "string" ? key : ""));
  } catch {
    throw malformed("it names no server's public key");
  }
}

function objectIn(text: string, what: string): Record<string, unknown> {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    throw malformed(`${what} is not JSON`);
  }
}

function malformed(reason: string): TahoeError {
  return new TahoeError("malformed", `not a grid manager's certificate: ${reason}`);
}
