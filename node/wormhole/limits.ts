// Every limit on what a relay or a peer can make us hold or wait for. Times are in milliseconds.

/** The relay's answer to the WebSocket upgrade. */
export const MAX_UPGRADE_SIZE = 16 * 1024;
/** One message from the relay, all fragments together. A peer's message travels in it as hex. */
export const MAX_RELAY_MESSAGE_SIZE = 128 * 1024;
/** A nameplate, mailbox, side or phase. Real ones are under 20 characters. */
export const MAX_NAME_LENGTH = 64;
/** Distinct messages from the peer, two of which agree on the key. */
export const MAX_PEER_MESSAGES = 16;
export const MAX_CODE_LENGTH = 256;

/** To connect, or to have a request answered. It allows for a Tor circuit. */
export const RELAY_TIMEOUT = 60_000;
/** A relay that has been silent this long is pinged, and dropped after as long again. */
export const KEEPALIVE_INTERVAL = 30_000;
/** The pauses before each attempt to reconnect. A connection that lasts starts them afresh. */
export const RECONNECT_DELAYS: readonly number[] = [100, 1_000, 3_000, 8_000];
/** Whoever made a code has spoken before showing it, so silence means a wrong or spent code. */
export const CODE_OWNER_TIMEOUT = 20_000;
/** For each later message: both sides are programs by then. */
export const PEER_TIMEOUT = 60_000;
/** To give back the nameplate and mailbox. A relay expires them by itself in the end. */
export const CLOSE_TIMEOUT = 5_000;
