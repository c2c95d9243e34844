// Unlinks the snapshots that no rule keeps. No share is deleted: their leases run out.

import type { Clock } from "../../base/clock.ts";
import { forEachAtOnce } from "../../base/limiter.ts";
import { childOf, unlessNotFound } from "../tree/locations.ts";
import type { Location, Options, Tree } from "../tree/tree.ts";
import { ARCHIVES, readArchives } from "./archives.ts";
import { applyRules, type Rules, type Verdict } from "./retention.ts";

/** A gateway sends the changes that wait for one directory in a single write. */
const REMOVALS_AT_ONCE = 16;

export interface ForgetOptions extends Options {
  readonly rules: Rules;
  readonly clock: Clock;
  readonly isDryRun?: boolean;
}

export interface Forgetting {
  /** Oldest first. */
  readonly verdicts: readonly Verdict[];
  /** The names that are gone, or that would go in a dry run. */
  readonly removed: readonly string[];
  /** Left alone, because they are not understood. */
  readonly otherNames: readonly string[];
}

export async function forgetSnapshots(
  tree: Tree,
  target: Location,
  { rules, clock, isDryRun, signal }: ForgetOptions,
): Promise<Forgetting> {
  const archives = await readArchives(tree, target, { signal });
  const verdicts = applyRules(archives, rules, clock.now());
  const removed = verdicts.filter(({ reasons }) => reasons.length === 0)
    .map(({ snapshot }) => snapshot.name);
  await forEachAtOnce(isDryRun ? [] : removed, REMOVALS_AT_ONCE, (name) => {
    return tree.remove(childOf(childOf(target, ARCHIVES), name), { signal }).catch(unlessNotFound);
  });
  return { verdicts, removed, otherNames: archives.otherNames };
}
