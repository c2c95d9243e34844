// What two tubs agree on inside TLS. Both send a hello; the one with the greater tub ID then decides
// on the version, the vocabulary, and whether this connection replaces one that they already have.

import { createHash } from "node:crypto";
import { TahoeError } from "../../base/errors.ts";
import { quotable } from "../net/quotable.ts";
import { VOCABULARIES } from "./banana.ts";
import { type Block, formatBlock } from "./blocks.ts";
import { breach } from "./errors.ts";

const VERSION = 3;
export const DUPLICATE = "Duplicate connection";

/** How the deciding tub names a connection. An incarnation is one run of a tub. */
export interface ConnectionName {
  readonly incarnation: string;
  readonly number: number;
}

export const NEVER_CONNECTED: ConnectionName = { incarnation: "none", number: 0 };

export interface Hello {
  readonly tubId: string;
  readonly incarnation?: string;
  /** Sent only by the end that dialled. */
  readonly lastConnection?: ConnectionName;
}

export interface Decision {
  readonly vocabulary: number;
  readonly connection?: ConnectionName;
}

export function formatHello({ tubId, incarnation, lastConnection }: Hello): Uint8Array {
  return formatBlock({
    "banana-negotiation-range": `${VERSION} ${VERSION}`,
    "initial-vocab-table-range": `0 ${VOCABULARIES.length - 1}`,
    "my-tub-id": tubId,
    ...incarnation && { "my-incarnation": incarnation },
    ...lastConnection && { "last-connection": formatName(lastConnection) },
  });
}

/** With the best vocabulary that both ends have. */
export function parseHello(block: Block, provedTubId: string): Hello & { vocabulary: number } {
  checkRefusal(block);
  if (block.get("my-tub-id") !== provedTubId) {
    throw new TahoeError("unauthorized", "the peer claims a tub ID that is not its certificate's");
  }
  bestOf(block.get("banana-negotiation-range"), VERSION, VERSION, "version of Banana");
  const vocabularies = block.get("initial-vocab-table-range") ?? "0 0";
  return {
    tubId: provedTubId,
    incarnation: block.get("my-incarnation"),
    lastConnection: parseName(block.get("last-connection")),
    vocabulary: bestOf(vocabularies, 0, VOCABULARIES.length - 1, "vocabulary"),
  };
}

export function formatDecision({ vocabulary, connection }: Decision): Uint8Array {
  return formatBlock({
    "banana-decision-version": `${VERSION}`,
    "initial-vocab-table-index": `${vocabulary} ${hashOf(vocabulary)}`,
    ...connection && { "current-connection": formatName(connection) },
  });
}

export function parseDecision(block: Block): Decision {
  checkRefusal(block);
  if (block.get("banana-decision-version") !== `${VERSION}`) {
    throw breach("a decision for a version that was not offered");
  }
  const [index, hash] = (block.get("initial-vocab-table-index") ?? "0").split(/\s+/);
  const vocabulary = VOCABULARIES.findIndex((_, i) => `${i}` === index);
  if (vocabulary < 0 || vocabulary > 0 && hash !== hashOf(vocabulary)) {
    throw breach("a decision for a vocabulary that was not offered");
  }
  return { vocabulary, connection: parseName(block.get("current-connection")) };
}

export function formatRefusal(reason: string): Uint8Array {
  return formatBlock({ "banana-decision-version": "1", error: reason });
}

/**
 * Whether a peer that says `hello` has given up the connection that we still have to it. If not, the
 * two connections were started together, and the first stays.
 */
export function supersedes(
  hello: Hello,
  existing: ConnectionName,
  existingPeerIncarnation: string | undefined,
): boolean {
  const last = hello.lastConnection;
  if (!hello.incarnation || !last) return false;
  if (hello.incarnation !== existingPeerIncarnation) return true;
  if (last.incarnation === NEVER_CONNECTED.incarnation) return false;
  return last.incarnation !== existing.incarnation || last.number === existing.number;
}

function checkRefusal(block: Block): void {
  const reason = block.get("error");
  if (reason === undefined) return;
  const kind = reason === DUPLICATE ? "conflict" : "unreachable";
  throw new TahoeError(kind, `the peer refused the connection: ${quotable(reason)}`);
}

function bestOf(range: string | undefined, min: number, max: number, what: string): number {
  const match = /^(\d{1,9})\s+(\d{1,9})$/.exec(range ?? "");
  if (!match) throw breach(`no range for the ${what}`);
  const best = Math.min(max, Number(match[2]));
  if (best >= min && best >= Number(match[1])) return best;
  throw new TahoeError("unsupported", `the two tubs share no ${what}`);
}

function formatName({ incarnation, number }: ConnectionName): string {
  return `${incarnation} ${number}`;
}

function parseName(text: string | undefined): ConnectionName | undefined {
  if (text === undefined) return undefined;
  const match = /^([!-~]{1,64})\s+(\d{1,15})$/.exec(text);
  if (!match) throw breach("a connection's name that cannot be read");
  return { incarnation: match[1], number: Number(match[2]) };
}

function hashOf(vocabulary: number): string {
  return createHash("sha1").update(VOCABULARIES[vocabulary].join("\0")).digest("hex").slice(0, 4);
}
