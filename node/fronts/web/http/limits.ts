// What the web API takes from a client, beyond the content of files.

/** Also of requests being answered. A browser opens six. */
export const MAX_CONNECTIONS = 1024;
/** The same for metrics.port, whose clients are a few scrapers. */
export const MAX_METRICS_CONNECTIONS = 64;
/** How far a burst may pass that limit, so that the excess is closed in batches. */
export const BURST_SHARE = 1 / 8;
/** The runtime sets these two, for HTTP/1.1. A test shows that they are still its figures. */
export const MAX_HEAD_SIZE: number = 64 * 1024;
export const MAX_HEADERS = 128;
/** How often the times of connections are checked. */
export const SWEEP_MILLISECONDS = 500;
/** From connecting to the end of the first request's head. */
export const FIRST_HEAD_MILLISECONDS = 60_000;
/** From an answer to the end of the next head. Above the times for which clients keep a connection. */
export const IDLE_MILLISECONDS = 600_000;
/** Without a byte of an upload. Its source may be a pipe from a slow program. */
export const BODY_STALL_MILLISECONDS = 3_600_000;
/** When the port is full, a transfer whose client has been still for this long makes room. */
export const GIVE_WAY_MILLISECONDS = 60_000;

/** Bodies that are held in memory: the JSON of a directory's children, or a URL-encoded form. */
export const MAX_TEXT_BODY_SIZE: number = 64 * 2 ** 20;
/** The body of `t=confirm`, where a cap may come with the IDs of a few dozen servers. */
export const MAX_CLAIMS_SIZE: number = 8 * 2 ** 20;
/** In the JSON of children, where two bytes can become an object. A child takes about ten. */
export const MAX_JSON_VALUES = 4_000_000;
/** Above the three levels of a child and the 64 of its metadata. */
export const MAX_JSON_NESTING = 100;
/** All of a form's fields together, without its file. The largest are a cap and a private key. */
export const MAX_FIELDS_SIZE: number = 2 ** 20;
export const MAX_FORM_PARTS = 100;
/** The header lines of one part of a form. */
export const MAX_PART_HEAD_SIZE: number = 16 * 1024;
/** RFC 2046 allows 70. */
export const MAX_BOUNDARY_LENGTH = 200;
/** Handles under /operations, each of which may hold a whole manifest. */
export const MAX_OPERATIONS = 256;
export const MAX_HANDLE_LENGTH = 1024;
/** Failures that a walk lists one by one at its end. All of them are counted. */
export const MAX_LISTED_FAILURES = 100;
