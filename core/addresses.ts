// FURLs and NURLs: where a node is, which key it must prove, and the secret that names a service.

import { fromBase32, toBase32 } from "./base32.ts";
import type { Branded } from "../base/bytes.ts";
import { TahoeError } from "../base/errors.ts";

/** SHA-1 of a node's whole certificate. */
export type TubId = Branded<"TubId">;
/** SHA-256 of the public key (SubjectPublicKeyInfo) in a node's certificate. */
export type KeyHash = Branded<"KeyHash">;

/** One place where a node can be dialled. An IPv6 `host` has no brackets. */
export interface Location {
  readonly network: "tcp" | "tor" | "i2p";
  readonly host: string;
  readonly port: number;
}

export interface Furl {
  readonly tubId: TubId;
  /** As written, because kinds of hint that we cannot dial are still passed on. */
  readonly hints: readonly string[];
  readonly swissnum: string;
}

export interface Nurl {
  readonly keyHash: KeyHash;
  readonly location: Location;
  readonly swissnum: string;
}

export const MAX_ADDRESS_LENGTH = 8192;

const HOST = String.raw`(\[[0-9a-fA-F:.]+(?:%[\w.-]+)?\]|[\w.-]+)`;
const HINT = new RegExp(String.raw`^(?:(tcp|tor|i2p):)?${HOST}:(\d{1,5})$`);
const NURL = new RegExp(
  String.raw`^pb(?:\+(tor|i2p))?://([\w-]{43})@(?:tcp:)?${HOST}:(\d{1,5})/([\w.~-]+)#v=1$`,
);

/** Undefined for a hint of a kind or form that we cannot dial. `host:port` is the old `tcp:host:port`. */
export function parseHint(hint: string): Location | undefined {
  const portless = /^i2p:([\w.-]+)$/.exec(hint);
  if (portless && !/^\d+$/.test(portless[1])) return { network: "i2p", host: portless[1], port: 0 };
  const match = HINT.exec(hint);
  return match ? locationOf(match[1], match[2], match[3]) : undefined;
}

export function formatHint(location: Location): string {
  if (location.network === "i2p" && location.port === 0) return `i2p:${location.host}`;
  return `${location.network}:${hostAndPort(location)}`;
}

export function hostAndPort({ host, port }: { host: string; port: number }): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function parseFurl(text: string): Furl {
  const match = text.length <= MAX_ADDRESS_LENGTH &&
    /^pb:\/\/([^@/\s]+)@([^/\s]*)\/([!-~]+)$/.exec(text);
  if (!match) throw malformed("FURL", "it should look like pb://TUBID@tcp:HOST:PORT/SWISSNUM");
  // Foolscap reserves whatever follows the first 32 characters for extensions.
  const tubId = fromBase32(match[1].slice(0, 32).toLowerCase(), 20);
  if (!tubId) throw malformed("FURL", "its tub ID, before the @, is not 32 base32 characters");
  const hints = match[2] === "" ? [] : match[2].split(",");
  if (hints.includes("")) throw malformed("FURL", "one of its location hints is empty");
  return { tubId: tubId as TubId, hints, swissnum: match[3] };
}

export function formatFurl(furl: Furl): string {
  return `pb://${toBase32(furl.tubId)}@${furl.hints.join(",")}/${furl.swissnum}`;
}

export function parseNurl(text: string): Nurl {
  const match = text.length <= MAX_ADDRESS_LENGTH && NURL.exec(text);
  const location = match && locationOf(match[1], match[3], match[4]);
  if (!match || !location) {
    throw malformed("NURL", "it should look like pb://KEYHASH@HOST:PORT/SWISSNUM#v=1");
  }
  const keyHash = Uint8Array.fromBase64(match[2], { alphabet: "base64url" });
  return { keyHash: keyHash as Uint8Array as KeyHash, location, swissnum: match[5] };
}

export function formatNurl({ keyHash, location, swissnum }: Nurl): string {
  const scheme = location.network === "tcp" ? "pb" : `pb+${location.network}`;
  const pin = keyHash.toBase64({ alphabet: "base64url", omitPadding: true });
  return `${scheme}://${pin}@${hostAndPort(location)}/${swissnum}#v=1`;
}

function locationOf(network: string | undefined, host: string, port: string): Location | undefined {
  if (Number(port) > 65535) return undefined;
  return {
    network: (network ?? "tcp") as Location["network"],
    host: host.replace(/^\[|\]$/g, ""),
    port: Number(port),
  };
}

// The text itself is left out: it holds a swissnum.
function malformed(what: string, reason: string): TahoeError {
  return new TahoeError("malformed", `not a ${what}: ${reason}`);
}
