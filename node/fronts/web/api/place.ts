// A name in a directory. Missing directories on the way are made only when a link is set there, so
// a request that is refused or cut off leaves nothing behind.

import type { Cap } from "../../../../core/caps.ts";
import type { Link } from "../../../../core/directory/listing.ts";
import type { Target } from "../../../../core/directory/target.ts";
import { TahoeError } from "../../../../base/errors.ts";
import {
  ExistingChild,
  noSuchChild,
  openDirectory,
  setLinks,
  writable,
} from "../../../files/directory/directory.ts";
import { ensureDirectories } from "../../../files/directory/paths.ts";
import type { Reading } from "../../../files/mutable/retrieve.ts";
import type { Replace } from "../http/arguments.ts";
import type { Arrival } from "./route.ts";

export interface Place {
  /** The last directory on the path that exists. */
  readonly parent: Cap;
  /** Of `parent`, if it is mutable. */
  readonly reading?: Reading;
  /** The directories still to be made between `parent` and `name`. */
  readonly missing: readonly string[];
  readonly name: string;
  /** What was there when the path was followed. */
  readonly link?: Link;
}

export function nothingAt({ missing, name }: Place): TahoeError {
  return noSuchChild(missing[0] ?? name);
}

export function requirePlace({ place }: Arrival): Place {
  if (place) return place;
  throw new TahoeError("usage", "that needs a name in a directory, and the URL has only a cap");
}

/** The place of `name` in the directory that the URL leads to. */
export async function placeWithin(
  arrival: Arrival<"directory" | "missing">,
  name: string,
): Promise<Place> {
  if (arrival.kind === "missing") {
    const { parent, missing, name: last } = arrival.place;
    return { parent, missing: [...missing, last], name };
  }
  const { context, target: parent, signal } = arrival;
  const { listing, reading } = await openDirectory(context, parent, signal);
  return { parent, reading, missing: [], name, link: listing.get(name) };
}

/** Fails if `linkAt` is bound to, so that nothing is uploaded in vain. */
export function requireRoom({ parent, name, link }: Place, replace: Replace): void {
  if (link && (replace === "only-files" ? link.target.isDirectory : !replace)) {
    throw new ExistingChild(name, link.target.isDirectory);
  }
  writable(parent);
}

export function ensureParent(
  { context, blacklist, signal }: Arrival,
  { parent, missing }: Place,
): Promise<Cap> {
  return ensureDirectories(context, parent, missing, { visit: blacklist.check, signal });
}

export async function linkAt(
  arrival: Arrival,
  place: Place,
  target: Target,
  replace: Replace,
): Promise<void> {
  const { context, signal } = arrival;
  const parent = await ensureParent(arrival, place);
  const reading = parent === place.parent ? place.reading : undefined;
  await setLinks(context, parent, [[place.name, { target }]], { replace, reading, signal });
}

/** A name that a path could not reach again is refused. */
export function checkedName(name: string | undefined, argument: string): string {
  if (!name) throw new TahoeError("usage", `${argument}= is required`);
  if (name.includes("/")) throw new TahoeError("usage", `${argument}= may not contain a slash`);
  return name;
}
