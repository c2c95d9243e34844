// Changes to one directory that wait for the same turn go out as one write.

import { formatCap, type MutableCap } from "../../../core/caps.ts";
import type { Listing } from "../../../core/directory/listing.ts";
import type { Context } from "../context.ts";
import { modifyMutable } from "../mutable/file.ts";
import type { DirectoryCache } from "./cache.ts";

/**
 * It may throw, and then changes nothing. After a conflict with another gateway it runs again, on
 * that one's version. `mayBeDone` says that an earlier run succeeded, and may be part of it.
 */
export type Edit<Result> = (listing: Listing, mayBeDone: boolean) => Result;

interface Change {
  readonly edit: Edit<unknown>;
  readonly signal?: AbortSignal;
  readonly settled: PromiseWithResolvers<unknown>;
  outcome?: { readonly result: unknown } | { readonly error: unknown };
  mayBeDone: boolean;
}

export class DirectoryEditor {
  readonly #context: Context;
  readonly #cache: DirectoryCache;
  /** By cap. */
  readonly #waiting = new Map<string, Change[]>();

  constructor(context: Context, cache: DirectoryCache) {
    this.#context = context;
    this.#cache = cache;
  }

  /** It settles, either way, only once the write that it is part of has been stored or has failed. */
  change<Result>(cap: MutableCap, edit: Edit<Result>, signal?: AbortSignal): Promise<Result> {
    const key = formatCap(cap);
    const change = { edit, signal, settled: Promise.withResolvers(), mayBeDone: false };
    if (this.#waiting.has(key)) this.#waiting.get(key)!.push(change);
    else {
      this.#waiting.set(key, [change]);
      this.#write(cap, key);
    }
    return change.settled.promise as Promise<Result>;
  }

  async #write(cap: MutableCap, key: string): Promise<void> {
    const batch = this.#waiting.get(key)!;
    const close = (): void => void (this.#waiting.get(key) === batch && this.#waiting.delete(key));
    let written: Listing | undefined;
    try {
      await modifyMutable(this.#context, cap, (reading, attempt) => {
        close();
        const listing = this.#cache.listingOf(cap, reading).copy();
        if (attempt === "maybe-stored") {
          for (const change of batch) change.mayBeDone ||= "result" in change.outcome!;
          if (written?.hasChangesIn(listing)) return reading.content;
        }
        for (const change of batch) change.outcome = outcomeOf(change, listing);
        written = listing;
        return listing.isChanged ? listing.pack() : undefined;
      }, { known: () => this.#cache.readingOf(cap) });
      for (const { outcome, settled } of batch) {
        if ("result" in outcome!) settled.resolve(outcome.result);
        else settled.reject(outcome!.error);
      }
    } catch (error) {
      close();
      for (const { settled } of batch) settled.reject(error);
    }
  }
}

function outcomeOf({ edit, signal, mayBeDone }: Change, listing: Listing): Change["outcome"] {
  try {
    signal?.throwIfAborted();
    return { result: listing.allOrNothing(() => edit(listing, mayBeDone)) };
  } catch (error) {
    return { error };
  }
}
