// Signed announcements: a node's own word on what it offers, which an introducer cannot change.

import { isDeepStrictEqual } from "node:util";
import type { ServerEntry } from "../../../config/node_config.ts";
import { announcementOf, FURL_FIELD, NURLS_FIELD } from "../../../config/files/server_entry.ts";
import { type Announcement, readAnnouncement } from "../../../config/files/server_entry.ts";
import { parseFurl } from "../../../core/addresses.ts";
import { fromBase32, toBase32 } from "../../../core/base32.ts";
import { strictTextOf, textOf, utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { isSignedBy, nodeIdOf, type NodeKey } from "../../../core/node_key.ts";
import { parsePublicKey, signAsNode } from "../../../core/node_key.ts";
import { APPLICATION_VERSION } from "../../../core/version.ts";
import { MAX_ANNOUNCEMENT_DEPTH, MAX_ANNOUNCEMENT_SIZE, MAX_NAME_LENGTH } from "./limits.ts";

export const STORAGE_SERVICE = "storage";
export const OLDEST_SUPPORTED = "1.0.0";
const PREFIX = "v0-";
const SIGNATURE_SIZE = 64;

/** JSON, then its signature and the signer's public key, each as `v0-` and base32. */
export type Signed = readonly [message: Uint8Array, signature: Uint8Array, key: Uint8Array];

/** An announcement whose signature has been checked. */
export interface NodeAnnouncement {
  readonly nodeId: string;
  readonly service: string;
  readonly sequenceNumber?: number;
  readonly fields: Announcement;
}

export function storageAnnouncement(
  server: ServerEntry,
  sequenceNumber: number,
  nonce: Uint8Array,
): Announcement {
  return {
    version: 0,
    "service-name": STORAGE_SERVICE,
    "app-versions": [],
    "my-version": APPLICATION_VERSION,
    "oldest-supported": OLDEST_SUPPORTED,
    ...announcementOf(server),
    seqnum: sequenceNumber,
    nonce: toBase32(nonce),
  };
}

export function sign(fields: Announcement, key: NodeKey): Signed {
  const message = utf8(JSON.stringify(fields));
  const signature = PREFIX + toBase32(signAsNode(key, message));
  return [message, utf8(signature), utf8(nodeIdOf(key.publicKey))];
}

/** `value` is whatever a peer sent. It fails as `malformed` or `unauthorized`. */
export function verify(value: unknown): NodeAnnouncement & { readonly signed: Signed } {
  const parts = Array.isArray(value) && value.length === 3 ? value : [undefined];
  if (!parts.every((part) => part instanceof Uint8Array)) throw malformed("it is not signed");
  if (parts.some((part) => part.length > MAX_ANNOUNCEMENT_SIZE)) {
    throw malformed(`it is over ${MAX_ANNOUNCEMENT_SIZE} bytes`);
  }
  // Copied, because a view would keep the whole of a connection's buffer alive.
  const [message, signatureText, keyText] = parts.map((part) => new Uint8Array(part));
  const nodeId = textOf(keyText);
  const text = textOf(signatureText);
  const signature = text.startsWith(PREFIX) &&
    fromBase32(text.slice(PREFIX.length), SIGNATURE_SIZE);
  if (!signature || !isSignedBy(parsePublicKey(`pub-${nodeId}`), message, signature)) {
    throw new TahoeError("unauthorized", "bad announcement: its signature is not its key's");
  }
  return {
    ...announcementFrom(nodeId, parseJson(message)),
    signed: [message, signatureText, keyText],
  };
}

/** Refuses too what would make a Python subscriber drop the rest of the batch that it came in. */
export function announcementFrom(nodeId: string, value: unknown): NodeAnnouncement {
  parsePublicKey(`pub-${nodeId}`);
  if (typeof value !== "object" || !value || Array.isArray(value)) {
    throw malformed("it is not a dictionary");
  }
  checkNesting(value, 1);
  const fields = value as Announcement;
  const { "service-name": service, nickname = "", seqnum } = fields;
  if (typeof service !== "string" || service.length > MAX_NAME_LENGTH) {
    throw malformed("it names no service");
  }
  if (typeof nickname !== "string" || !nickname.isWellFormed()) {
    throw malformed("its nickname is not text");
  }
  if (FURL_FIELD in fields) {
    const furl = fields[FURL_FIELD];
    if (typeof furl !== "string" || !/^pb:\/\/\w+@/.test(furl)) throw malformed("it has no FURL");
    parseFurl(furl);
  }
  const sequenceNumber = Number.isSafeInteger(seqnum) ? seqnum as number : undefined;
  if (seqnum !== undefined && sequenceNumber === undefined) {
    throw malformed("its sequence number is not a whole number");
  }
  return { nodeId, service, sequenceNumber, fields };
}

/** Releases before 1.10 did not number their announcements. Anything new replaces one of those. */
export function supersedes(next: NodeAnnouncement, held: NodeAnnouncement | undefined): boolean {
  if (held?.sequenceNumber === undefined) return !held || !isSame(next, held);
  return (next.sequenceNumber ?? -Infinity) > held.sequenceNumber;
}

export function isSame(a: NodeAnnouncement, b: NodeAnnouncement): boolean {
  return isDeepStrictEqual(a.fields, b.fields);
}

/** A NURL of a form that cannot be dialled here is left out: another, or the FURL, may do. */
export function serverOf({ nodeId, fields }: NodeAnnouncement): ServerEntry {
  let { server, problems } = readAnnouncement(nodeId, fields);
  const listed = fields[NURLS_FIELD];
  if (!server && Array.isArray(listed)) {
    const bad = new Set(problems.map(({ path }) => path[1]));
    const usable = { ...fields, [NURLS_FIELD]: listed.filter((_, index) => !bad.has(index)) };
    ({ server, problems } = readAnnouncement(nodeId, usable));
  }
  if (!server) throw malformed(problems[0].message);
  return server;
}

function parseJson(message: Uint8Array): unknown {
  try {
    return JSON.parse(strictTextOf(message, "it"));
  } catch {
    throw malformed("it is not JSON");
  }
}

function checkNesting(value: object, depth: number): void {
  if (depth > MAX_ANNOUNCEMENT_DEPTH) throw malformed("it is nested too deeply");
  for (const [name, item] of Object.entries(value)) {
    if (name.length > MAX_NAME_LENGTH) throw malformed("the name of a field is too long");
    if (typeof item === "object" && item) checkNesting(item, depth + 1);
  }
}

function malformed(reason: string): TahoeError {
  return new TahoeError("malformed", `bad announcement: ${reason}`);
}
