// From a URL's cap and names to what they lead to. Nothing is changed on the way.

import { TahoeError } from "../../../../base/errors.ts";
import { authorityOf } from "../../../../core/caps.ts";
import type { GridTree } from "../../../tree/grid_tree.ts";
import { NotADirectory, type Place } from "../../../tree/place.ts";
import type { Subject } from "./route.ts";

export interface Resolution {
  /** A file in the way is then a conflict, as it is where a directory would have been made. */
  readonly mayCreate: boolean;
  readonly endsInSlash: boolean;
  readonly signal: AbortSignal;
}

export async function resolve(
  tree: GridTree,
  [root, ...path]: readonly string[],
  { mayCreate, endsInSlash, signal }: Resolution,
): Promise<Subject> {
  if (root === undefined) return { kind: "unlinked" };
  try {
    const subject = subjectOf(await tree.locate({ root, path }, { signal }));
    if (endsInSlash && subject.kind === "file") throw new NotADirectory("");
    return subject;
  } catch (error) {
    throw mayCreate && error instanceof NotADirectory
      ? new TahoeError("conflict", error.message)
      : error;
  }
}

export function subjectOf(place: Place): Subject {
  const { target } = place;
  if (!target) return { kind: "missing", place };
  if (target.format === "unknown") return { kind: "unknown", target, place };
  if (authorityOf(target) === "verify") return { kind: "verifier", target, place };
  return { kind: target.isDirectory ? "directory" : "file", target, place };
}
