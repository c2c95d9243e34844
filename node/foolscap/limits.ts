// Every limit on what a Foolscap peer can make us hold or wait for, with its reason.

const KIB = 2 ** 10;
const MIB = 2 ** 20;
const SECONDS = 1000;

// Connecting

/** One block of headers, before or inside TLS. As in Python. */
export const MAX_BLOCK_SIZE = 4 * KIB;
/** From dialling or accepting to the decision. Enough over Tor. */
export const NEGOTIATION_MILLISECONDS = 60 * SECONDS;
/** After "duplicate connection", for the connection that won to finish its own negotiation. */
export const RIVAL_MILLISECONDS = 2 * SECONDS;
/** Of one FURL. Later ones are not dialled. */
export const MAX_HINTS = 32;
/** Accepted connections that have shown no swissnum: half of a port's. The oldest gives way. */
export let MAX_STRANGERS = 1024;
/** For a port that takes fewer connections than usual. */
export function fitStrangers(connections: number): void {
  MAX_STRANGERS = Math.floor(connections / 2);
}
/** Calls held and answers unsent, for a peer that has shown no swissnum. */
export const MAX_STRANGER_SIZE = 128 * KIB;
/** Peers whose last connection is remembered, for the rule on duplicates. */
export const MAX_REMEMBERED_PEERS = 10_000;
/** Silence before a ping, unless the tub is told otherwise. As in Python. */
export const KEEPALIVE_MILLISECONDS = 240 * SECONDS;

// One message. Its method's schema usually allows far less.

/** The digits before a token's type. Eight hold any safe integer. */
export const MAX_HEADER_DIGITS = 8;
/** The magnitude of an integer, in bytes. */
export const MAX_INTEGER_SIZE = 128;
/** A string that is allowed anywhere: a name, a FURL, the text of a failure. */
export const MAX_SMALL_TOKEN_SIZE = 8 * KIB;
/** What a token counts for beside its own bytes, since it becomes an object. */
export const TOKEN_COST = 64;
/** Allowed beside the declared values: the call's own fields, and names of arguments. */
export const MAX_ENVELOPE_SIZE = 32 * KIB;
/** A mutable write brings whole shares. Back-references count as what they repeat. */
export const MAX_MESSAGE_SIZE = 257 * MIB;
/** A mutable write of 128 KiB takes three. Back-references count as what they repeat. */
export const MAX_TOKENS = 400_000;
/** A mutable write, the deepest call, has seven levels. */
export const MAX_DEPTH = 32;
/** A value of `schema.any`, and the unknown keys of a record. */
export const MAX_ANY_SIZE = MIB;

// One connection

/** Calls received and not yet answered. An introducer may send one for each server at once. */
export const MAX_CALLS_IN_FLIGHT = 10_000;
/** Handlers at work. Later calls wait in order. */
export const MAX_RUNNING_CALLS = 64;
/** Our own calls that await an answer. Later ones wait in order. */
export const MAX_SENT_CALLS = 1000;
/** Of unanswered calls before reading pauses, and of unsent answers before handlers do. */
export const HIGH_WATER_SIZE = 16 * MIB;
/** In each direction, with releases not yet answered. A transfer holds one for each share. */
export const MAX_REFERENCES = 100_000;
/** All the messages that a tub is holding. Past it, a peer above high water is dropped. */
export const MAX_HELD_SIZE = 768 * MIB;
