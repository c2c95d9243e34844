// Whoever made a snapshot may have meant harm.

/** Each level holds a descriptor open. No path that the system takes whole has more. */
export const MAX_DEPTH = 2048;
/**
 * Directories can link to one another so often that a few of them stand for billions of entries. A
 * snapshot with more than `ANY_ENTRIES` may have this many for each link that it stores.
 */
export const MAX_EXPANSION = 1000;
export const ANY_ENTRIES = 1_000_000;
