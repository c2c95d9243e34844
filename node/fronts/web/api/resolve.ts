// Following a URL's cap and names to what they lead to. Nothing is changed on the way.

import { authorityOf } from "../../../../core/caps.ts";
import { parseClaimedCap, type Target, targetOf } from "../../../../core/directory/target.ts";
import { isKind, TahoeError } from "../../../../base/errors.ts";
import { openDirectory } from "../../../files/directory/directory.ts";
import type { Place } from "./place.ts";
import type { Services, Subject } from "./route.ts";

export interface Resolution {
  /** A file in the way is then a conflict, as it is where a directory would have been made. */
  readonly mayCreate: boolean;
  readonly endsInSlash: boolean;
  readonly signal: AbortSignal;
}

export async function resolve(
  { context, blacklist }: Services,
  [capText, ...names]: readonly string[],
  { mayCreate, endsInSlash, signal }: Resolution,
): Promise<Subject> {
  if (capText === undefined) return { kind: "unlinked" };
  const childless = (name: string): TahoeError =>
    new TahoeError(
      mayCreate ? "conflict" : "usage",
      `Files have no children named ${JSON.stringify(name)}: the path needs a directory there`,
    );
  let subject = subjectOf(rootOf(capText));
  for (const [index, name] of names.entries()) {
    if (subject.kind === "unknown" && !subject.place) parseClaimedCap(capText);
    blacklist.check(subject.target!);
    if (subject.kind !== "directory") throw childless(name);
    const parent = subject.target;
    const { listing, reading } = await openDirectory(context, parent, signal);
    const link = listing.get(name);
    if (!link) {
      const place = { parent, reading, missing: names.slice(index, -1), name: names.at(-1)! };
      return { kind: "missing", place };
    }
    subject = subjectOf(link.target, { parent, reading, missing: [], name, link });
  }
  if (endsInSlash && subject.kind === "file") throw childless("");
  return subject;
}

export function subjectOf(target: Target, place?: Place): Subject {
  if (target.format === "unknown") return { kind: "unknown", target, place };
  if (authorityOf(target) === "verify") return { kind: "verifier", target };
  return { kind: target.isDirectory ? "directory" : "file", target, place };
}

/** A known type of cap that is damaged is an error. Any other text may be a cap from the future. */
function rootOf(text: string): Target {
  try {
    return parseClaimedCap(text);
  } catch (error) {
    if (/^(ro\.|imm\.)?URI:/.test(text) && !isKind(error, "unsupported")) throw error;
    return targetOf(/^(ro|imm)\./.test(text) ? { readCap: text } : {});
  }
}
