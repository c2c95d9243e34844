// Everything that can be reached from a directory.

import { compareBytes, utf8 } from "../../../base/bytes.ts";
import { authorityOf, formatCap, verifierOf } from "../../../core/caps.ts";
import type { Link, Listing } from "../../../core/directory/listing.ts";
import type { Target } from "../../../core/directory/target.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import type { Context } from "../context.ts";
import { readDirectory } from "./directory.ts";
import type { PathOptions } from "./paths.ts";

export interface Found {
  readonly path: string[];
  readonly target: Target;
  /** Absent for the root. */
  readonly link?: Link;
  /** These two are there for a directory that could be read. */
  readonly listing?: Listing;
  readonly directorySize?: number;
  /** Why a directory could not be read, or what `visit` threw. The walk goes on. */
  readonly error?: TahoeError;
}

export interface WalkOptions extends PathOptions {
  /** What was first reached read-only comes again by its write cap, which alone can repair it. */
  readonly revisitsWritable?: boolean;
}

/**
 * Yields a directory, its unknown caps, its files, and then the same for each directory in it, all
 * by name. What has a verify cap comes once, however many links lead to it.
 */
export async function* walk(
  context: Context,
  root: Target,
  { signal, visit, revisitsWritable }: WalkOptions = {},
): AsyncGenerator<Found> {
  const seen = new Set<string>();
  const isNew = (target: Target): boolean => {
    if (target.format === "unknown" || target.format === "LIT") return true;
    const verifyCap = formatCap(verifierOf(target));
    const isUnseen = seen.size < seen.add(verifyCap).size;
    if (!revisitsWritable || authorityOf(target) !== "write") return isUnseen;
    return seen.size < seen.add(`writable ${verifyCap}`).size;
  };
  isNew(root);
  const pending: Found[] = [{ path: [], target: root }];
  for (let next; (next = pending.pop());) {
    signal?.throwIfAborted();
    const found = await open(context, next, { signal, visit });
    yield found;
    const children = [...found.listing ?? []]
      .map(([name, link]) => ({ name, link, sortKey: utf8(name) }))
      .sort((a, b) => compareBytes(a.sortKey, b.sortKey))
      .filter(({ link }) => isNew(link.target))
      .sort((a, b) => rankOf(a.link.target) - rankOf(b.link.target));
    for (const { name, link } of children.reverse()) {
      pending.push({ path: [...found.path, name], target: link.target, link });
    }
  }
}

async function open(context: Context, found: Found, options: PathOptions): Promise<Found> {
  try {
    await options.visit?.(found.target);
    if (!found.target.isDirectory) return found;
    const listing = await readDirectory(context, found.target, options.signal);
    return { ...found, listing, directorySize: listing.pack().length };
  } catch (error) {
    options.signal?.throwIfAborted();
    if (error instanceof TahoeError) return { ...found, error };
    // A walk that one directory could end would let the leases of all later ones lapse.
    const message = `internal error: ${messageOf(error)}`;
    return { ...found, error: new TahoeError("io", message, { cause: error }) };
  }
}

function rankOf(target: Target): number {
  return target.format === "unknown" ? 0 : target.isDirectory ? 2 : 1;
}
