// What the web API takes from a client, beyond the content of files.

/** Bodies that are held in memory: the JSON of a directory's children, or a URL-encoded form. */
export const MAX_TEXT_BODY_SIZE: number = 64 * 2 ** 20;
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
