// Reading and making directories, by cap.

import { TahoeError } from "../../../base/errors.ts";
import { type Cap, isMutable, type MutableCap } from "../../../core/caps.ts";
import { type Link, Listing } from "../../../core/directory/listing.ts";
import { readOnlyTargetOf } from "../../../core/directory/target.ts";
import type { Context } from "../context.ts";
import { uploadImmutable } from "../immutable/upload.ts";
import { createMutable, type Creation, readMutable } from "../mutable/file.ts";
import { readWhole } from "../read.ts";
import { DirectoryCache } from "./cache.ts";

/** Without metadata, a link that replaces another keeps that one's. */
export type LinkToSet = Pick<Link, "target"> & Partial<Link>;

/** Servers are always asked for a mutable one's version. The listing is shared: change a copy. */
export async function readDirectory(
  context: Context,
  cap: Cap,
  signal?: AbortSignal,
  cache: DirectoryCache = new DirectoryCache(),
): Promise<Listing> {
  if (!cap.isDirectory) throw new TahoeError("usage", "the cap is not that of a directory");
  if (!isMutable(cap)) return Listing.of(cap, await readWhole(context, cap, signal));
  const reading = await readMutable(context, cap, signal, { known: cache.readingOf(cap) });
  return cache.listingOf(cap, reading);
}

export function createDirectory(
  context: Context,
  links: Iterable<readonly [string, LinkToSet]> = [],
  creation: Omit<Creation, "isDirectory"> = {},
): Promise<MutableCap> {
  const content = (cap: Cap): Uint8Array => packed(Listing.of(cap), links);
  return createMutable(context, content, { ...creation, isDirectory: true });
}

/** Every link must be to something immutable. */
export async function createImmutableDirectory(
  context: Context,
  links: Iterable<readonly [string, LinkToSet]>,
  signal?: AbortSignal,
): Promise<Cap> {
  const content = packed(new Listing({ isImmutable: true }), links);
  return { ...await uploadImmutable(context, [content], signal), isDirectory: true };
}

function packed(listing: Listing, links: Iterable<readonly [string, LinkToSet]>): Uint8Array {
  for (const [name, { target, metadata = {} }] of links) {
    listing.set(name, {
      target: metadata["no-write"] ? readOnlyTargetOf(target) : target,
      metadata,
    });
  }
  return listing.pack();
}
