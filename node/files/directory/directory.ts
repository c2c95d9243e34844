// Reading, making and changing directories. A change is one write, however many links it touches.

import { type Cap, isMutable, type MutableCap } from "../../../core/caps.ts";
import { type Link, Listing } from "../../../core/directory/listing.ts";
import { type Metadata, stamped } from "../../../core/directory/metadata.ts";
import { isSameTarget, readOnlyTargetOf, type Target } from "../../../core/directory/target.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Context } from "../context.ts";
import { uploadImmutable } from "../immutable/upload.ts";
import { createMutable, type Creation, modifyMutable, readMutable } from "../mutable/file.ts";
import type { Reading } from "../mutable/retrieve.ts";
import { readWhole } from "../read.ts";

/** A reading is held for as long as its request lasts, which may be a slow upload. */
const MAX_KEPT_SIZE = 256 * 1024;

/** Without metadata, a link that replaces another keeps that one's. */
export interface NewLink {
  readonly target: Target;
  readonly metadata?: Metadata;
}

export interface LinkOptions {
  /** Whether a link of the same name gives way. By default it does. */
  readonly replace?: boolean | "only-files";
  /** From `openDirectory` of the same cap, during the same request. */
  readonly reading?: Reading;
  readonly signal?: AbortSignal;
}

export async function readDirectory(
  context: Context,
  cap: Cap,
  signal?: AbortSignal,
): Promise<Listing> {
  return (await openDirectory(context, cap, signal)).listing;
}

/** For a reader that may go on to change the directory. */
export async function openDirectory(
  context: Context,
  cap: Cap,
  signal?: AbortSignal,
): Promise<{ listing: Listing; reading?: Reading }> {
  if (!cap.isDirectory) throw new TahoeError("usage", "the cap is not that of a directory");
  if (!isMutable(cap)) return { listing: listingOf(cap, await readWhole(context, cap, signal)) };
  const reading = await readMutable(context, cap, signal);
  const isSmall = reading.content.length <= MAX_KEPT_SIZE;
  return { listing: listingOf(cap, reading.content), reading: isSmall ? reading : undefined };
}

export function createDirectory(
  context: Context,
  links: Iterable<readonly [string, NewLink]> = [],
  creation: Omit<Creation, "isDirectory"> = {},
): Promise<MutableCap> {
  const content = (cap: Cap): Uint8Array => packed(listingOf(cap), links);
  return createMutable(context, content, { ...creation, isDirectory: true });
}

/** Every link must be to something immutable. */
export async function createImmutableDirectory(
  context: Context,
  links: Iterable<readonly [string, NewLink]>,
  signal?: AbortSignal,
): Promise<Cap> {
  const content = packed(new Listing({ isImmutable: true }), links);
  return { ...await uploadImmutable(context, [content], signal), isDirectory: true };
}

/** All of the links are set, or none. */
export function setLinks(
  context: Context,
  directory: Cap,
  links: Iterable<readonly [string, NewLink]>,
  { replace = true, reading, signal }: LinkOptions = {},
): Promise<void> {
  const all = [...links];
  const edit = (listing: Listing, isRetry: boolean): void => {
    for (const [name, link] of all) place(context, listing, name, link, replace, isRetry);
  };
  // After a conflict, another gateway's link to the same target would pass for our own.
  return change(context, directory, edit, signal, replace === true ? reading : undefined);
}

/** Resolves to the link that was removed. `check` may throw to keep it. */
export async function unlink(
  context: Context,
  directory: Cap,
  name: string,
  { check, signal }: { readonly check?: (link: Link) => void; readonly signal?: AbortSignal } = {},
): Promise<Link> {
  let removed: Link | undefined;
  await change(context, directory, (listing) => {
    const link = listing.get(name);
    // On a retry, our first try may have won, and the name may even be someone else's by now.
    if (removed && !(link && isSameTarget(link.target, removed.target))) return;
    if (!link) throw noSuchChild(name);
    check?.(link);
    removed = link;
    listing.delete(name);
  }, signal);
  return removed!;
}

/** Moves a link. Between two directories it is added before it is removed, so it is never lost. */
export async function relink(
  context: Context,
  from: { readonly directory: Cap; readonly name: string },
  to: { readonly directory: Cap; readonly name: string },
  { replace = true, signal }: LinkOptions = {},
): Promise<void> {
  const [source, destination] = [writable(from.directory), writable(to.directory)];
  let moved: Link | undefined;
  if (source.storageIndex.toHex() === destination.storageIndex.toHex()) {
    return await change(context, source, (listing, isRetry) => {
      const link = listing.get(from.name);
      // On a retry, our first try may have won, and the old name may be someone else's by now.
      if (moved && !(link && isSameTarget(link.target, moved.target))) {
        const arrived = listing.get(to.name);
        if (arrived && isSameTarget(arrived.target, moved.target)) return;
      }
      if (!link) throw noSuchChild(from.name);
      if (from.name.normalize("NFC") === to.name.normalize("NFC")) return;
      place(context, listing, to.name, moved = link, replace, isRetry);
      listing.delete(from.name);
    }, signal);
  }
  const link = (await readDirectory(context, source, signal)).get(from.name);
  if (!link) throw noSuchChild(from.name);
  await setLinks(context, destination, [[to.name, link]], { replace, signal });
  await change(context, source, (listing) => {
    const now = listing.get(from.name);
    if (now && isSameTarget(now.target, link.target)) listing.delete(from.name);
  });
}

export function setMetadata(
  context: Context,
  directory: Cap,
  name: string,
  metadata: Metadata,
  signal?: AbortSignal,
): Promise<void> {
  return change(context, directory, (listing) => {
    const link = listing.get(name);
    if (!link) throw noSuchChild(name);
    place(context, listing, name, { target: link.target, metadata }, true, false);
  }, signal);
}

/** Fails unless the directory can be changed. Ask before uploading what is to be linked into it. */
export function writable(directory: Cap): MutableCap {
  if (directory.isDirectory && isMutable(directory) && directory.writeKey) return directory;
  throw new TahoeError("forbidden", "NotWriteableError: the directory is read-only");
}

export function noSuchChild(name: string): TahoeError {
  return new TahoeError("not-found", `No such child: ${name}`);
}

/** A `conflict` that is about a name, and not about another writer. */
export class ExistingChild extends TahoeError {
  constructor(name: string, isDirectory: boolean) {
    super(
      "conflict",
      `there is already a ${isDirectory ? "directory" : "file"} named ${JSON.stringify(name)}`,
    );
  }
}

async function change(
  context: Context,
  directory: Cap,
  edit: (listing: Listing, isRetry: boolean) => void,
  signal?: AbortSignal,
  reading?: Reading,
): Promise<void> {
  await modifyMutable(
    context,
    writable(directory),
    (content, isRetry) => {
      const listing = listingOf(directory, content);
      edit(listing, isRetry);
      return listing.pack();
    },
    signal,
    reading,
  );
}

function place(
  { clock }: Context,
  listing: Listing,
  name: string,
  link: NewLink,
  replace: boolean | "only-files",
  isRetry: boolean,
): void {
  const old = listing.get(name);
  const metadata = stamped(old?.metadata, link.metadata, clock.now() / 1000);
  const target = metadata["no-write"] ? readOnlyTargetOf(link.target) : link.target;
  const isInTheWay = old && (replace === "only-files" ? old.target.isDirectory : !replace);
  if (isInTheWay && !(isRetry && isSameTarget(old.target, target))) {
    throw new ExistingChild(name, old.target.isDirectory);
  }
  listing.set(name, { target, metadata });
}

function packed(listing: Listing, links: Iterable<readonly [string, NewLink]>): Uint8Array {
  for (const [name, { target, metadata = {} }] of links) {
    listing.set(name, {
      target: metadata["no-write"] ? readOnlyTargetOf(target) : target,
      metadata,
    });
  }
  return listing.pack();
}

function listingOf(cap: Cap, content?: Uint8Array): Listing {
  const access = isMutable(cap)
    ? { isImmutable: false, writeKey: cap.writeKey }
    : { isImmutable: true };
  return new Listing(access, content);
}
