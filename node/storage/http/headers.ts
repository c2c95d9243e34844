// The protocol's headers: who may ask, with which secrets, and for which bytes.

import { utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { HeaderList, Headers } from "../../net/http/head.ts";
import type { Span } from "../storage.ts";

export const ROOT = "/storage/v1";
export const CBOR_TYPE = "application/cbor";
export const BYTES_TYPE = "application/octet-stream";
/** Our extension: a listing of mutable shares brings this much of each. Such an answer repeats it. */
export const HEAD_SIZE_HEADER = "x-tahoe-head-size";
/** Our extension: the shares in a listing of immutable ones that the server has found damaged. */
export const DAMAGED_HEADER = "x-tahoe-damaged";
/** Our extension: in the answer to `version`, it says that the server takes batches. */
export const BATCH_HEADER = "x-tahoe-batch";
/** Our extension, in a header because Python refuses a `version` with keys that it does not know. */
export const EXPIRY_HEADER = "x-tahoe-expiry";

const SECRET_NAMES = {
  renew: "lease-renew-secret",
  cancel: "lease-cancel-secret",
  upload: "upload-secret",
  writeEnabler: "write-enabler",
} as const;

export type SecretName = keyof typeof SECRET_NAMES;
export type Secrets = Partial<Record<SecretName, Uint8Array>>;

export function authorizationOf(swissnum: string): string {
  return `Tahoe-LAFS ${utf8(swissnum).toBase64()}`;
}

export function secretHeaders(secrets: Secrets): HeaderList {
  return (Object.keys(SECRET_NAMES) as SecretName[]).flatMap((name) => {
    const secret = secrets[name]?.toBase64();
    return secret === undefined
      ? []
      : [["X-Tahoe-Authorization", `${SECRET_NAMES[name]} ${secret}`]];
  });
}

/** The request must bring exactly the secrets named. */
export function secretsIn<Name extends SecretName>(
  headers: Headers,
  ...names: Name[]
): Record<Name, Uint8Array> {
  // A proxy may join repeated headers with commas, which base64 never holds.
  const values = headers.get("x-tahoe-authorization")?.flatMap((line) => line.split(",")) ?? [];
  const given = new Map(values.map((value) => value.trim().split(/ +/) as [string, string]));
  const secrets = names.map((name) => [name, fromBase64(given.get(SECRET_NAMES[name]))] as const);
  if (values.length !== names.length || secrets.some(([, secret]) => !secret?.length)) {
    const wanted = names.map((name) => SECRET_NAMES[name]).join(", ") || "no secret";
    throw new TahoeError("malformed", `X-Tahoe-Authorization should give, in base64: ${wanted}`);
  }
  return Object.fromEntries(secrets) as Record<Name, Uint8Array>;
}

export function formatRange({ offset, size }: Span): string {
  return `bytes=${offset}-${offset + size - 1}`;
}

/** Only one range, with both its ends, is understood. */
export function parseRange(text: string): Span | undefined {
  return spanOf(/^bytes=(\d{1,20})-(\d{1,20})$/.exec(text));
}

export function formatContentRange({ offset, size }: Span): string {
  return `bytes ${offset}-${offset + size - 1}/*`;
}

export function parseContentRange(text: string | undefined): Span | undefined {
  return spanOf(/^bytes (\d{1,15})-(\d{1,15})\/(?:\*|\d{1,20})$/.exec(text ?? ""));
}

function spanOf(match: RegExpExecArray | null): Span | undefined {
  if (!match) return undefined;
  const [first, last] = [Number(match[1]), Number(match[2])];
  return first <= last ? { offset: first, size: last - first + 1 } : undefined;
}

function fromBase64(text = ""): Uint8Array | undefined {
  try {
    return Uint8Array.fromBase64(text);
  } catch {
    return undefined;
  }
}
