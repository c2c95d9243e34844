// Gives a mutable file or directory the present encoding, in place.

import { Backoff } from "../../../base/backoff.ts";
import { sleep } from "../../../base/clock.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import type { MutableCap } from "../../../core/caps.ts";
import { reencodeMutable } from "../../files/mutable/reencode.ts";
import { goodShareCount, type Health, isComplete, isHealthy } from "../health.ts";
import { digestOf } from "../proofs.ts";
import { checkAndRepair } from "../repair.ts";
import type { Path } from "./report.ts";
import { requireReadable, type Run, verify } from "./run.ts";

/** Another gateway's write spoils a try, and makes the file look unhealthy while it lasts. */
const MAX_TRIES = 6;
const BACKOFF = new Backoff(250, 1000);

/** Whether a re-encoding would change it. */
export function isOutdated({ context: { client } }: Run, { best }: Health): boolean {
  return best.needed !== client.needed || best.total < client.total;
}

/** `cap` is a write cap. Resolves to whether it was outdated. */
export async function convert(run: Run, cap: MutableCap, path: Path): Promise<boolean> {
  const { context: { client }, report, isDryRun } = run;
  const before = await patiently(run, () => requireReadable(run, cap));
  let after = before;
  if (isOutdated(run, before)) {
    if (isDryRun) requireAllInSight(run, before);
    else after = await republish(run, cap);
    const { size, total } = after.best;
    report.stored(cap.isDirectory, { ...client, size, total: Math.max(total, client.total) });
  } else {
    // An earlier run may have been cut off between two of its shares.
    if (!isDryRun && !isHealthy(before)) after = await verifyMutable(run, cap);
    if (after.best.total === client.total) report.totals.skipped++;
  }
  if (after.best.total > client.total) {
    const encoding = `${client.needed}-of-${after.best.total}`;
    report.keep(path, `it is mutable, so it keeps its number of shares, as ${encoding}`);
  }
  return isOutdated(run, before);
}

export function verifyMutable(run: Run, cap: MutableCap): Promise<Health> {
  const isWanted = onceSteady((health) => !isHealthy(health));
  return patiently(run, () => verify(run, cap, isWanted));
}

async function republish(run: Run, cap: MutableCap): Promise<Health> {
  const { context, signal } = run;
  const isFlawed = (health: Health): boolean => !isComplete(health) || health.corrupt.length > 0;
  const isWanted = onceSteady(isFlawed);
  await patiently(run, async () => {
    const health = await requireReadable(run, cap);
    if (!isOutdated(run, health)) return;
    requireAllInSight(run, health);
    // Until the new version can be read, the old one has to do with the shares not yet replaced.
    const { after, error } = await checkAndRepair(context, cap, { verify: true, isWanted, signal });
    if (goodShareCount(after.best) < after.best.total) {
      throw new TahoeError("unhappy", `it needs a repair first: ${error?.message ?? after.flaw}`);
    }
    await reencodeMutable(context, cap, signal).catch(async (error) => {
      // Whichever version can be read gets back the shares that the other has.
      if (isKind(error, "unhappy")) {
        await checkAndRepair(context, cap, { isWanted: isFlawed, signal });
      }
      throw error;
    });
  });
  const after = await verifyMutable(run, cap);
  if (!isOutdated(run, after)) return after;
  throw new TahoeError("conflict", "another gateway has written it under the old encoding");
}

/** A repair would race a writer at work, so a flaw is a `conflict` until it is seen unchanged. */
function onceSteady(isFlawed: (health: Health) => boolean): (health: Health) => boolean {
  let last: string | undefined;
  return (health) => {
    if (!isFlawed(health)) return false;
    const state = health.versions.map((best) => digestOf({ ...health, best }, 0)).join();
    if (state === last) return true;
    last = state;
    throw new TahoeError("conflict", "another gateway keeps changing it");
  };
}

/** Old shares that are out of reach would stay, and fewer of them may be enough to pass for the file. */
function requireAllInSight({ context: { roster } }: Run, { best, responding }: Health): void {
  if (goodShareCount(best) === best.total || responding.length >= roster.servers.length) return;
  const message = "a server that may hold some of its shares does not answer; " +
    "bring that back, or repair with `tahoe deep-check --repair`";
  throw new TahoeError("unreachable", message);
}

async function patiently<Result>(run: Run, task: () => Promise<Result>): Promise<Result> {
  for (let tries = 1;; tries++) {
    try {
      return await task();
    } catch (error) {
      const mayPass = error instanceof TahoeError && error.kind !== "unreachable";
      if (!mayPass || tries === MAX_TRIES) throw error;
    }
    await sleep(run.context.clock, BACKOFF.delay(tries - 1), run.signal);
  }
}
