// What a link points at: a cap that we know, or text from a later release that is kept intact.

import { authorityOf, type Cap, formatCap, isMutable, parseCap, readOnlyOf } from "../caps.ts";
import { isKind, TahoeError } from "../../base/errors.ts";

export interface UnknownCap {
  readonly format: "unknown";
  readonly isDirectory: false;
  readonly writeCap?: string;
  /** Starts with `ro.` or `imm.`: it is only said to be read-only, or immutable. */
  readonly readCap?: string;
}

export type Target = Cap | UnknownCap;

export interface CapTexts {
  readonly writeCap?: string;
  readonly readCap?: string;
}

const CLAIM = /^(?:ro|imm)\./;

/** A cap as a user gives it, perhaps with a claim before it, which must be true of a known cap. */
export function parseClaimedCap(text: string, mustBeImmutable = false): Cap {
  const cap = parseCap(text.replace(CLAIM, ""));
  if (isMutable(cap) && cap.readKey && (mustBeImmutable || text.startsWith("imm."))) {
    throw new TahoeError(
      "malformed",
      "MustBeDeepImmutableError: a mutable cap is not allowed there",
    );
  }
  if (authorityOf(cap) === "write" && text.startsWith("ro.")) {
    throw new TahoeError("malformed", "MustBeReadonlyError: a write cap is marked as read-only");
  }
  return cap;
}

/** Fails as `malformed` if the texts cannot be linked without giving readers more than they should have. */
export function targetOf({ writeCap, readCap }: CapTexts, mustBeImmutable = false): Target {
  const known = knownCapIn(writeCap || readCap, mustBeImmutable);
  if (known) return writeCap ? known : readOnlyOf(known);

  if (writeCap && !readCap && CLAIM.test(writeCap)) [writeCap, readCap] = [undefined, writeCap];
  if (writeCap && !readCap) {
    throw new TahoeError("malformed", "MustNotBeUnknownRWError: the cap is of an unknown type", {
      hint: 'give its read cap too, or mark it as read-only by putting "ro." before it',
    });
  }
  if (writeCap && (mustBeImmutable || readCap!.startsWith("imm."))) {
    throw new TahoeError(
      "malformed",
      "MustBeDeepImmutableError: an immutable child has no write cap",
    );
  }
  // Beside an unknown write cap, the read cap may well be one that we can check.
  const checked = writeCap && knownCapIn(readCap, false);
  if (checked && authorityOf(checked) === "write") readCap = formatCap(readOnlyOf(checked));
  const claim = mustBeImmutable || readCap?.startsWith("imm.") ? "imm." : "ro.";
  return {
    format: "unknown",
    isDirectory: false,
    writeCap: writeCap || undefined,
    readCap: readCap ? claim + readCap.replace(CLAIM, "") : undefined,
  };
}

export function capTextsOf(target: Target): CapTexts {
  if (target.format === "unknown") return target;
  const writeCap = authorityOf(target) === "write" ? formatCap(target) : undefined;
  return { writeCap, readCap: formatCap(readOnlyOf(target)) };
}

export function readOnlyTargetOf(target: Target): Target {
  return target.format === "unknown" ? { ...target, writeCap: undefined } : readOnlyOf(target);
}

export function isSameTarget(a: Target, b: Target): boolean {
  const [first, second] = [capTextsOf(a), capTextsOf(b)];
  return first.writeCap === second.writeCap && first.readCap === second.readCap;
}

function knownCapIn(text: string | undefined, mustBeImmutable: boolean): Cap | undefined {
  if (!text || !text.replace(CLAIM, "").startsWith("URI:")) return;
  try {
    const cap = parseClaimedCap(text, mustBeImmutable);
    return authorityOf(cap) === "verify" ? undefined : cap;
  } catch (error) {
    if (!isKind(error, "unsupported")) throw error;
  }
}
