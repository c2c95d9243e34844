// A directory that is moved into itself is left with no path. These checks come before any move.

import { isKind, TahoeError } from "../../base/errors.ts";
import { isMutable } from "../../core/caps.ts";
import type { Target } from "../../core/directory/target.ts";
import type { Context } from "../files/context.ts";
import { readDirectory } from "../files/directory/directory.ts";
import { directoryKeyOf } from "./paths.ts";
import type { Place } from "./place.ts";

/** The destination's own path must not lead through the link that is moved. */
export function requireOutside(from: Place, to: Place): void {
  const isMoved = ({ parent, name }: Place): boolean =>
    !!parent && isLink(from, parent.target, name);
  if (to.parent!.steps.some(isMoved)) throw intoItself();
}

/**
 * Where the two paths share a directory, the destination stays within reach. Where they start from
 * unrelated caps, it must lie outside what is moved, or have a second path from the source's root.
 */
export async function requireReachable(
  context: Context,
  from: Place,
  to: Place,
  signal?: AbortSignal,
): Promise<void> {
  const keysOf = ({ parent }: Place): string[] =>
    parent!.steps.flatMap((one) => directoryKeyOf(one.target) ?? []);
  const onTheWay = new Set(keysOf(to));
  if (keysOf(from).some((key) => onTheWay.has(key))) return;

  /** True if it is found, and otherwise the name of a directory that could hide it, if any. */
  async function search({ target, name }: Place): Promise<boolean | string> {
    const seen = new Set<string>();
    let unreadable: string | false = false;
    for (const pending: [string, Target][] = [[name, target!]]; pending.length > 0;) {
      const [name, directory] = pending.pop()!;
      // Only a chain of write caps keeps the destination writable.
      if (!directory.isDirectory || !isMutable(directory) || !directory.writeKey) continue;
      const key = directoryKeyOf(directory)!;
      if (onTheWay.has(key)) return true;
      if (seen.has(key)) continue;
      seen.add(key);
      try {
        for (const [child, link] of await readDirectory(context, directory, signal)) {
          if (!isLink(from, directory, child)) pending.push([child, link.target]);
        }
      } catch (error) {
        if (!isKind(error, "unrecoverable", "malformed", "corrupt")) throw error;
        unreadable = JSON.stringify(name);
      }
    }
    return unreadable;
  }

  const inside = await search(from);
  if (inside === false || await search(from.steps[0]) === true) return;
  if (inside === true) throw intoItself();
  throw new TahoeError(
    "unrecoverable",
    `the directory ${inside} cannot be read, and the destination may be inside it`,
    { hint: "name the source and the destination by paths from one root" },
  );
}

function isLink(place: Place, directory: Target | undefined, name: string): boolean {
  return name === place.name && directoryKeyOf(directory) === directoryKeyOf(place.parent!.target);
}

function intoItself(): TahoeError {
  return new TahoeError(
    "usage",
    "the destination is inside what is moved, which would be left with no path",
  );
}
