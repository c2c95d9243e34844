// In what two saved versions of a name differ, as far as their links tell.

import { equalBytes } from "../../../base/bytes.ts";
import type { Saved, SavedEntry } from "../format.ts";
import type { Aspect as LocalAspect } from "../restore/attributes.ts";

/** Earlier releases and Python record a time to about this many nanoseconds. */
const ROUNDING = 1_000_000n;

export type Version = Pick<SavedEntry, "entry" | "saved">;

export type Aspect = LocalAspect | "holes";

/** What only one of the two has recorded is not a difference. A directory's content is left out. */
export function aspectsBetween(before: Version, after: Version): Aspect[] {
  const [a, b] = [before.saved, after.saved];
  if (a.kind !== b.kind) return ["kind"];
  const differs = (key: "mode" | "uid" | "gid"): boolean =>
    a[key] !== undefined && b[key] !== undefined && a[key] !== b[key];
  const areExact = a.isExact && b.isExact;
  const apart = a.mtime === undefined || b.mtime === undefined ? 0n : a.mtime - b.mtime;
  const found: Record<Exclude<Aspect, "kind">, boolean> = {
    content: a.kind === "file" && before.entry.readCap !== after.entry.readCap,
    target: a.target !== b.target,
    device: String(a.device) !== String(b.device),
    mode: differs("mode"),
    owner: differs("uid") || differs("gid"),
    mtime: areExact ? apart !== 0n : apart > ROUNDING || apart < -ROUNDING,
    xattrs: areExact && !haveSameXattrs(a, b),
    "hard-link": areExact && a.hardLink !== b.hardLink,
    holes: areExact && JSON.stringify(a.holes ?? []) !== JSON.stringify(b.holes ?? []),
  };
  return (Object.keys(found) as (keyof typeof found)[]).filter((aspect) => found[aspect]);
}

function haveSameXattrs(
  { xattrs: a = new Map() }: Saved,
  { xattrs: b = new Map() }: Saved,
): boolean {
  return a.size === b.size &&
    [...a].every(([key, value]) => b.has(key) && equalBytes(value, b.get(key)!));
}
