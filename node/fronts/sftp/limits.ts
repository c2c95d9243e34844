// What an SFTP client may ask of a gateway. docs/guides/sftp.md states the same.

export const MAX_CONNECTIONS = 128;
/** Of those, and never over half. So one address that never logs in cannot push the others out. */
export const MAX_LOGINS_PER_ADDRESS = 32;
export const LOGIN_MILLISECONDS = 60_000;
/** Every key that is offered counts, and an agent offers all that it holds. */
export const MAX_REFUSED_LOGINS = 10;
/** With no request under way. */
export const IDLE_MILLISECONDS: number = 60 * 60_000;
/** On one connection. */
export const MAX_SESSIONS = 8;
/** Bytes waiting in either direction. Only a peer that ignores flow control gets near it. */
export const MAX_BACKLOG: number = 16 * 2 ** 20;

/** In one session. Each may hold a few segments. */
export const MAX_HANDLES = 128;
/** OpenSSH's own limit. */
export const MAX_PACKET_SIZE: number = 256 * 1024;
/** What a read or a write may carry, and leave room in its packet. */
export const MAX_DATA_SIZE: number = MAX_PACKET_SIZE - 1024;
export const MAX_PATH_SIZE = 4096;

export const MAX_FILE_SIZE: number = 2 ** 44;
/** Bytes of a file that nobody wrote. They are stored as zeros, at the gateway's expense. */
export const MAX_HOLE_SIZE: number = 2 ** 32;
/** Separate runs of writes to one open file. Writes in order make one run. */
export const MAX_EXTENTS: number = 2 ** 18;
