// Every limit on what a peer can make a listener or a client hold or wait for, with its reason.

const KIB = 2 ** 10;
const MIB = 2 ** 20;
const SECONDS = 1000;

// File descriptors

/** The runtime's own, listeners, locks and logs. */
export const RUNTIME_DESCRIPTORS = 32;
/** For dialling and for files that are open briefly. It is never over a quarter of all. */
export const RESERVED_DESCRIPTORS = 2048;

// Listening

/** On a shared port. Each takes about 100 KiB, and with HTTPS three file descriptors. */
export const MAX_CONNECTIONS = 2048;
/** When the port is full, a known client that has been idle this long makes room. Above a probe's 5 s. */
export const GIVE_WAY_MILLISECONDS = 10 * SECONDS;
/** For the first bytes; then again for TLS and the first request's head. Enough over Tor. */
export const GREETING_MILLISECONDS = 30 * SECONDS;
/** Between requests. Python's client keeps a connection for 240 s, and does not retry a write. */
export const SERVER_IDLE_MILLISECONDS = 300 * SECONDS;
/** After a failed accept, which is usually for lack of file descriptors. */
export const ACCEPT_PAUSE_MILLISECONDS = 100;
/** The unread body of a refused request is skipped, so that its sender gets to see the answer. */
export const MAX_SKIPPED_BODY_SIZE = 16 * MIB;

// Both ends

/** Without a byte moving in the middle of an exchange. As in Python Tahoe-LAFS. */
export const STALL_MILLISECONDS = 60 * SECONDS;
/** A start line and its headers. The protocol's longest are about 600 bytes. */
export const MAX_HEAD_SIZE = 16 * KIB;
/** The protocol's requests have at most ten. */
export const MAX_HEADERS = 64;
/** Bulk data moves in pieces of this size, which is about one request. */
export const LARGE_BUFFER_SIZE = MIB;
/** 64 MiB in all. Transfers beyond that many go on with small buffers. */
export const MAX_LARGE_BUFFERS = 64;
/** One TLS record. */
export const SMALL_BUFFER_SIZE = 16 * KIB;
/** One side's clear part of a TLS handshake: a certificate of up to 16 KiB, and small change. */
export const MAX_HANDSHAKE_SIZE = 32 * KIB;

// Dialling

/** To dial and finish the TLS handshake. Enough over Tor. */
export const CONNECT_MILLISECONDS = 45 * SECONDS;
/** To one server, plus one that is kept for urgent requests. The rest wait in line. */
export const MAX_POOL_CONNECTIONS = 8;
/** Below the 60 s after which Python's server hangs up. */
export const POOL_IDLE_MILLISECONDS = 45 * SECONDS;
/** Answers such as `100 Continue` that may come before the real one. A proxy sends one or two. */
export const MAX_INTERIM_ANSWERS = 4;
/** A request of this size or more waits for its turn to be sent. */
export const BULK_SIZE = 256 * KIB;
/** How long one bulk sender may keep the others waiting: about a megabyte's worth. */
export const MAX_TURN_MILLISECONDS = 3;
/** Decrypted bytes that nobody has asked for yet. */
export const MAX_UNREAD_SIZE = 128 * KIB;
/** How long the answer to a cancelled query is waited for, as that saves its connection. */
export const CANCEL_GRACE_MILLISECONDS = 2 * SECONDS;
/** For telling a server to drop an upload. If it never hears, its own timeout does that. */
export const ABORT_MILLISECONDS = 5 * SECONDS;

// Messages of the storage protocol

/** Any CBOR message but a mutable write or its answer. The largest is a 32 KiB corruption report. */
export const MAX_MESSAGE_SIZE = 64 * KIB;
/** A mutable write up to this size is held in memory. The data of a larger one goes to a file. */
export const MAX_HELD_WRITE_SIZE = MIB;
/** What is held of a larger one: its tests, and about 25 bytes for each write. */
export const MAX_UNSTAGED_SIZE = 4 * MIB;
/** A server copies and syncs a mutable share before it answers, and may do so at 10 MB/s. */
export const LEAST_COPIED_BYTES_PER_SECOND = 10 ** 7;
/** All the mutable writes that a server is holding. */
export const MAX_HELD_WRITES_SIZE = 512 * MIB;
/** The answer to a mutable write. As in Python Tahoe-LAFS. */
export const MAX_MUTABLE_ANSWER_SIZE = 30 * MIB;
/** A mutable write, the deepest message, has five levels. */
export const MAX_CBOR_DEPTH = 8;
/** One byte of CBOR can become a whole object. A write of 128 KiB takes five items. */
export const MAX_CBOR_ITEMS = 400_000;
/** What is repeated of a server's own words. */
export const MAX_QUOTED_CHARACTERS = 200;
