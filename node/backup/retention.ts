// Which snapshots to keep. The rules mean what restic's do, on the calendar of UTC.

import { TahoeError } from "../../base/errors.ts";
import type { Period } from "../../base/period.ts";
import type { Archives, Snapshot } from "./archives.ts";
import { omittedFrom } from "./format.ts";

const DAY = 86_400_000;

/** A snapshot stays if any rule keeps it. */
export interface Rules {
  /** So many of the newest. */
  readonly last?: number;
  /** The newest of each day, for so many days that have one. The next three are alike. */
  readonly daily?: number;
  readonly weekly?: number;
  readonly monthly?: number;
  readonly yearly?: number;
  /** All that were made less than this before the newest. */
  readonly within?: Period;
}

export const COUNTED_RULES = ["last", "daily", "weekly", "monthly", "yearly"] as const;

/** `oldest` is for a rule that has not yet reached its count. */
export type Reason = keyof Rules | "oldest" | "newest" | "newest-complete" | "latest" | "future";

export interface Verdict {
  readonly snapshot: Snapshot;
  /** Why it stays. With none, it goes. */
  readonly reasons: readonly Reason[];
}

/** Numbers the spans of time of which a rule keeps one snapshot each. */
const SPAN_OF: Record<typeof COUNTED_RULES[number], (time: number) => number> = {
  last: (time) => time,
  daily: (time) => Math.floor(time / DAY),
  // Weeks begin on Monday, three days before the epoch.
  weekly: (time) => Math.floor((time / DAY + 3) / 7),
  monthly: (time) => new Date(time).getUTCFullYear() * 12 + new Date(time).getUTCMonth(),
  yearly: (time) => new Date(time).getUTCFullYear(),
};

/** Rules that are all absent or zero would keep nothing, which is far more often a slip than meant. */
export function keepsAnything(rules: Rules): boolean {
  return [...COUNTED_RULES.map((rule) => rules[rule] ?? 0), ...Object.values(rules.within ?? {})]
    .some((count) => count > 0);
}

/** One verdict for each snapshot, oldest first. */
export function applyRules(
  { snapshots, latest }: Pick<Archives, "snapshots" | "latest">,
  rules: Rules,
  now: number,
): Verdict[] {
  if (!keepsAnything(rules)) throw new TahoeError("usage", "no rule keeps any snapshot");
  const verdicts = snapshots.map((snapshot) => ({ snapshot, reasons: [] as Reason[] }));
  // One from a wrong clock must not use up a rule's count, or move the start of `within`.
  const past = verdicts.filter(({ snapshot }) => snapshot.time <= now).reverse();
  for (const { reasons } of verdicts.slice(past.length)) reasons.push("future");

  for (const rule of COUNTED_RULES) {
    let [left, previous] = [rules[rule] ?? 0, NaN];
    for (const verdict of past) {
      if (left <= 0) break;
      const span = SPAN_OF[rule](verdict.snapshot.time);
      if (span !== previous) {
        verdict.reasons.push(rule);
        [left, previous] = [left - 1, span];
      } else if (verdict === past.at(-1) && verdict.reasons.length === 0) {
        verdict.reasons.push("oldest");
      }
    }
  }
  if (past.length > 0 && rules.within) {
    const start = before(past[0].snapshot.time, rules.within);
    for (const { snapshot, reasons } of past) if (snapshot.time > start) reasons.push("within");
  }
  if (past[0]?.reasons.length === 0) past[0].reasons.push("newest");
  // Latest was linked in the past, so a snapshot of the same content from the future is not it.
  const pointedTo = past.find(({ snapshot }) => snapshot.cap === latest?.cap);
  if (pointedTo?.reasons.length === 0) pointedTo.reasons.push("latest");
  // It may have the only copy of what the later ones had to leave out.
  const complete = past.find(({ snapshot }) => omittedFrom(snapshot.entry) === 0);
  if (complete?.reasons.length === 0) complete.reasons.push("newest-complete");
  return verdicts;
}

/** A month before 31 March is the end of February, so that a period is never cut short. */
function before(time: number, { years, months, days, hours }: Period): number {
  const date = new Date(time);
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() - 12 * years - months);
  if (date.getUTCDate() !== day) date.setUTCDate(0);
  return date.getTime() - days * DAY - hours * 3_600_000;
}
