// What anyone who has an introducer's FURL, or the introducer itself, can make a node hold.

/** Bytes of JSON. A real one is about 600, and 64 NURLs still fit. */
export const MAX_ANNOUNCEMENT_SIZE = 16 * 1024;
/** Beyond these two, YAML readers could not read the cache file back. */
export const MAX_ANNOUNCEMENT_DEPTH = 16;
export const MAX_NAME_LENGTH = 128;
/** Held by an introducer, and by a node for each of its introducers: 80 MiB of JSON at worst. */
export const MAX_ANNOUNCEMENTS = 5000;
/** A node has one key and announces one service, so one connection has no need of more. */
export const MAX_ANNOUNCEMENTS_PER_CONNECTION = 16;
export const MAX_SUBSCRIPTIONS = 2000;
export const MAX_SUBSCRIPTIONS_PER_CONNECTION = 4;
/** Announcements in one call to a subscriber, which has one call in flight at a time. */
export const BATCH_SIZE = 128;
/** Room for the most announcements of the greatest size, with YAML's indentation. */
export const MAX_CACHE_SIZE = 128 * 1024 * 1024;
