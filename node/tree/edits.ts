// What a change does to a directory's listing. Every condition is tested here, within the write.

import { TahoeError } from "../../base/errors.ts";
import type { ChkCap, LiteralCap } from "../../core/caps.ts";
import type { Link, Listing } from "../../core/directory/listing.ts";
import { type Metadata, pythonJson, stamped } from "../../core/directory/metadata.ts";
import { isSameTarget, readOnlyTargetOf } from "../../core/directory/target.ts";
import type { LinkToSet } from "../files/directory/directory.ts";
import type { Edit } from "../files/directory/editor.ts";

/** Sees what has the name now, and may throw to keep it. */
export type Guard = (name: string, old: Link | undefined) => void;

/** A link's old target, and one with the same content that is to take its place. */
export interface Swap {
  readonly name: string;
  readonly from: ChkCap | LiteralCap;
  readonly to: ChkCap | LiteralCap;
}

/** Whether `now` leads to what `earlier` did, if perhaps by a cap that has been swapped since. */
export function isSameLink(
  now: Link,
  { target, metadata = {} }: Pick<Link, "target"> & Partial<Link>,
): boolean {
  if (isSameTarget(now.target, target)) return true;
  if (now.target.format !== "CHK" || target.format !== "CHK") return false;
  const { isDirectory, size, needed, total } = now.target;
  const isRecoded = size === target.size && (needed !== target.needed || total !== target.total);
  // Every other change of a link moves its time on.
  return isDirectory === target.isDirectory && (isDirectory || isRecoded) &&
    pythonJson(now.metadata) === pythonJson(metadata);
}

export function noSuchChild(name: string): TahoeError {
  return new TahoeError("not-found", `No such child: ${name}`);
}

/** Each edit gives the links that it has displaced. `seconds` is the time. */
export function setting(
  links: readonly (readonly [string, LinkToSet])[],
  guard: Guard,
  seconds: number,
): Edit<Link[]> {
  return (listing, mayBeDone) =>
    links.flatMap(([name, link]) => set(listing, name, link, guard, seconds, mayBeDone) ?? []);
}

export function removing(name: string, guard: Guard): Edit<Link[]> {
  let removed: Link | undefined;
  return (listing, mayBeDone) => {
    const link = listing.get(name);
    // The name may even be someone else's by now.
    if (mayBeDone && !(link && isSameLink(link, removed!))) return [removed!];
    if (!link) throw noSuchChild(name);
    guard(name, link);
    listing.delete(name);
    return [removed = link];
  };
}

/** The end of a move between directories, which leaves alone what has taken the name since. */
export function leaving(name: string, link: Link): Edit<Link[]> {
  return (listing) => {
    const now = listing.get(name);
    if (now && isSameLink(now, link)) listing.delete(name);
    return [];
  };
}

export function renaming(from: string, to: string, guard: Guard, seconds: number): Edit<Link[]> {
  let moved: Link | undefined;
  let landed: Link | undefined;
  return (listing, mayBeDone) => {
    const link = listing.get(from);
    const holds = (name: string, earlier: Link): boolean => {
      const now = listing.get(name);
      return !!now && isSameLink(now, earlier);
    };
    if (mayBeDone && !holds(from, moved!) && holds(to, landed!)) return [];
    if (!link) throw noSuchChild(from);
    moved = landed = link;
    if (from === to) return [];
    const displaced = set(listing, to, link, guard, seconds, mayBeDone);
    landed = listing.get(to);
    listing.delete(from);
    return displaced ? [displaced] : [];
  };
}

/** `change` gives undefined to leave the link alone. */
export function annotating(
  name: string,
  change: (link: Link) => Metadata | undefined,
  seconds: number,
): Edit<Link[]> {
  return (listing) => {
    const link = listing.get(name);
    if (!link) throw noSuchChild(name);
    const metadata = change(link);
    if (metadata) set(listing, name, { target: link.target, metadata }, () => {}, seconds, false);
    return [];
  };
}

/** Passes over a link that has gone or leads elsewhere by now. Gives how many have the new target. */
export function swapping(swaps: readonly Swap[]): Edit<number> {
  return (listing) => {
    const leadsTo = (name: string, target: Swap["to"]): boolean => {
      const link = listing.get(name);
      return !!link && isSameTarget(link.target, target);
    };
    for (const { name, from, to } of swaps) if (leadsTo(name, from)) listing.retarget(name, to);
    return swaps.filter(({ name, to }) => leadsTo(name, to)).length;
  };
}

function set(
  listing: Listing,
  name: string,
  link: LinkToSet,
  guard: Guard,
  seconds: number,
  mayBeDone: boolean,
): Link | undefined {
  const old = listing.get(name);
  const metadata = stamped(old?.metadata, link.metadata, seconds);
  const target = metadata["no-write"] ? readOnlyTargetOf(link.target) : link.target;
  if (!(mayBeDone && old && isSameTarget(old.target, target))) guard(name, old);
  listing.set(name, { target, metadata });
  return old;
}
