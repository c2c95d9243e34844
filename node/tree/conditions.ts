// Tags, and what a request may demand of the thing that it changes.

import { createHash } from "node:crypto";
import { toBase32 } from "../../core/base32.ts";
import type { MutableCap } from "../../core/caps.ts";
import type { Target } from "../../core/directory/target.ts";
import type { Version } from "../../core/mutable/layout.ts";
import { ConditionFailed, type Conditions } from "./tree.ts";

/** Of what is immutable. That of a CHK file is Python's. */
export function tagOf(target: Target): string | undefined {
  const prefix = target.isDirectory ? "DIR:" : "";
  if (target.format === "CHK") return `${prefix}${toBase32(target.storageIndex)}-`;
  if (target.format !== "LIT") return undefined;
  return `${prefix}${toBase32(createHash("sha256").update(target.data).digest().subarray(0, 16))}-`;
}

export function versionTagOf({ storageIndex }: MutableCap, version: Version): string {
  const root = toBase32(version.rootHash.subarray(0, 10));
  return `${toBase32(storageIndex)}-${version.sequenceNumber}-${root}`;
}

/** `found` is undefined where there is nothing. */
export function matches(tags: Conditions["ifMatch"], found?: { readonly tag?: string }): boolean {
  return found !== undefined && (tags === "*" || !!tags?.some((tag) => tag === found.tag));
}

export function requireConditions(
  { ifMatch, ifNoneMatch }: Conditions,
  found?: { readonly tag?: string },
): void {
  if ((ifMatch && !matches(ifMatch, found)) || matches(ifNoneMatch, found)) {
    throw new ConditionFailed();
  }
}
