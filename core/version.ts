import manifest from "../package.json" with { type: "json" };

export const VERSION: string = manifest.version;

/** The Tahoe-LAFS release whose formats and protocols this one speaks. */
export const COMPATIBLE_WITH = "1.20.0";

/** Shown to peers and on status pages. */
export const APPLICATION_VERSION = `tahoe-deno/${VERSION}`;
