// Everything that can be reached from a directory.

import { compareBytes, utf8 } from "../../base/bytes.ts";
import { authorityOf, formatCap, verifierOf } from "../../core/caps.ts";
import type { Listing } from "../../core/directory/listing.ts";
import type { Target } from "../../core/directory/target.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Paths } from "./paths.ts";
import { GridEntry } from "./place.ts";
import type { Options, Visit } from "./tree.ts";

export interface Found extends Visit {
  readonly path: string[];
  readonly target: Target;
  /** These two are there for a directory that could be read. */
  readonly listing?: Listing;
  readonly directorySize?: number;
  /** The blacklist has it, or cannot be read. `error` says which. */
  readonly isRefused?: boolean;
}

export interface WalkOptions extends Options {
  /** What was first reached read-only comes again by its write cap, which alone can repair it. */
  readonly revisitsWritable?: boolean;
}

/**
 * Yields a directory, its unknown caps, its files, and then the same for each directory in it, all
 * by name. What has a verify cap comes once, however many links lead to it.
 */
export async function* walk(
  paths: Paths,
  root: Target,
  { signal, revisitsWritable }: WalkOptions = {},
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
  const pending: Found[] = [{ path: [], target: root, entry: new GridEntry({ target: root }) }];
  for (let next; (next = pending.pop());) {
    signal?.throwIfAborted();
    const found = await open(paths, next, signal);
    yield found;
    const children = [...found.listing ?? []]
      .map(([name, link]) => ({ name, link, sortKey: utf8(name) }))
      .sort((a, b) => compareBytes(a.sortKey, b.sortKey))
      .filter(({ link }) => isNew(link.target))
      .sort((a, b) => rankOf(a.link.target) - rankOf(b.link.target));
    for (const { name, link } of children.reverse()) {
      pending.push({
        path: [...found.path, name],
        target: link.target,
        entry: new GridEntry(link),
      });
    }
  }
}

async function open(paths: Paths, found: Found, signal?: AbortSignal): Promise<Found> {
  let isRefused = true;
  try {
    const target = paths.admit(found.target);
    isRefused = false;
    if (!target.isDirectory) return found;
    const listing = await paths.read(target, signal);
    return { ...found, listing, directorySize: listing.pack().length };
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof TahoeError) return { ...found, error, isRefused };
    // A walk that one directory could end would let the leases of all later ones lapse.
    const message = `internal error: ${messageOf(error)}`;
    return { ...found, error: new TahoeError("io", message, { cause: error }) };
  }
}

function rankOf(target: Target): number {
  return target.format === "unknown" ? 0 : target.isDirectory ? 2 : 1;
}
