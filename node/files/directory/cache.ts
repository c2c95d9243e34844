// The last reading of recent mutable directories, so that an unchanged one is not fetched and parsed again.

import { formatCap, type MutableCap } from "../../../core/caps.ts";
import { Listing } from "../../../core/directory/listing.ts";
import type { Reading } from "../mutable/retrieve.ts";

const BUDGET = 32 * 2 ** 20;
/** The newest is kept even if it is over the budget alone, up to this size. */
const MAX_CONTENT_SIZE = 32 * 2 ** 20;
/** About what its survey holds, and what decoding its links adds. */
const costOf = ({ content }: Reading): number => 32 * 1024 + 4 * content.length;

export class DirectoryCache {
  /** By cap, since that decides which links show their write caps. The least recently used is first. */
  readonly #entries = new Map<string, { reading: Reading; listing: Listing }>();
  #cost = 0;

  readingOf(cap: MutableCap): Reading | undefined {
    return this.#entries.get(formatCap(cap))?.reading;
  }

  /** Remembers `reading`. */
  listingOf(cap: MutableCap, reading: Reading): Listing {
    const key = formatCap(cap);
    const old = this.#entries.get(key);
    const isSame = old?.reading.content === reading.content;
    const listing = isSame ? old.listing : Listing.of(cap, reading.content);
    this.#forget(key);
    if (reading.content.length > MAX_CONTENT_SIZE) return listing;
    this.#cost += costOf(reading);
    for (const oldest of this.#entries.keys()) {
      if (this.#cost <= BUDGET) break;
      this.#forget(oldest);
    }
    this.#entries.set(key, { reading, listing });
    return listing;
  }

  #forget(key: string): void {
    const entry = this.#entries.get(key);
    if (entry && this.#entries.delete(key)) this.#cost -= costOf(entry.reading);
  }
}
