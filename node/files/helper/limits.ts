// Every limit of the upload helper, and of a gateway that uses one, with its reason.

const MIB = 2 ** 20;
const MINUTES = 60_000;

/** Fetched in one call, and checked on disk as one. A broken upload loses at most this much. */
export const CHUNK_SIZE = MIB / 4;
/** What a gateway sends for one call. Python's helper asks for 50 KiB. */
export const MAX_READ_SIZE = MIB;
/** Being fetched, encoded or waiting for another of the same file. Later ones are refused. */
export const MAX_UPLOADS = 100;
/** A segment once it is encoded, which is held in memory. The default comes to 3.3 MiB. */
export const MAX_ENCODED_SEGMENT_SIZE = 32 * MIB;
/** Of one file, each with a hash in memory. By default that is a file of 100 GiB. */
export const MAX_BLOCKS = 2 ** 20;
/** Left free on the helper's disk, unless reserved_space is more. */
export const MIN_FREE_SPACE = 256 * MIB;
/** For a gateway to send one chunk: under 1 KiB a second. */
export const READ_MILLISECONDS = 5 * MINUTES;
/** For one server to show what it has of a file. */
export const SURVEY_MILLISECONDS = 10_000;
/** Ciphertext that no one has added to for this long is reported as old. As in Python. */
export const OLD_MILLISECONDS = 48 * 60 * MINUTES;
/** And after this long, deleted. */
export const ABANDONED_MILLISECONDS = 7 * 24 * 60 * MINUTES;
export const SWEEP_MILLISECONDS = 60 * MINUTES;
/** Finished uploads that the status page lists. */
export const MAX_RECENT_UPLOADS = 20;

/** For the helper to say whether it needs a file, and to answer when it is dialled. */
export const ANSWER_MILLISECONDS = 30_000;
/** The helper may go this long without asking for ciphertext, plus the time to send the shares. */
export const SILENCE_MILLISECONDS = 5 * MINUTES;
/** The least rate at which a helper is expected to send shares: 250 kB a second. */
export const MIN_BYTES_PER_MILLISECOND = 250;
/** An upload just after the gateway's start waits this long for the helper to be dialled. */
export const DIAL_WAIT_MILLISECONDS = 3000;
