// What the parts of one re-encoding share, and what it takes for any of them to call a file stored.

import { TahoeError } from "../../../base/errors.ts";
import type { ChkCap, MutableCap } from "../../../core/caps.ts";
import type { Context } from "../../files/context.ts";
import type { GridTree } from "../../tree/grid_tree.ts";
import { checkFile } from "../check.ts";
import { type Health, isHealthy } from "../health.ts";
import { checkAndRepair, type RepairOptions, whyNotRepaired } from "../repair.ts";
import type { ReencodeJournal } from "./journal.ts";
import type { Report } from "./report.ts";

export interface Run {
  readonly context: Context;
  readonly tree: GridTree;
  readonly journal: ReencodeJournal;
  readonly report: Report;
  /** It writes nothing, renews no lease, and reads no share but those of directories. */
  readonly isDryRun: boolean;
  readonly signal: AbortSignal;
}

/** Reads every share back, and fails unless they are healthy and leased, if need be after a repair. */
export async function verify(
  { context, signal }: Run,
  cap: ChkCap | MutableCap,
  isWanted?: RepairOptions["isWanted"],
): Promise<Health> {
  const options = { verify: true, addLease: true, signal };
  const outcome = await checkAndRepair(context, cap, { ...options, isWanted });
  const after = outcome.wasAttempted ? await checkFile(context, cap, options) : outcome.after;
  signal.throwIfAborted();
  if (!isHealthy(after)) {
    const flaw = whyNotRepaired({ ...outcome, after }) ?? after.flaw;
    throw new TahoeError("unhappy", `what was stored is not healthy: ${flaw}`);
  }
  const [unleased] = after.unleased;
  if (unleased) throw new TahoeError("unhappy", `${unleased.name} did not renew its lease`);
  return after;
}

/** Asks every server, and reads no share. */
export async function requireReadable(
  { context, signal }: Run,
  cap: ChkCap | MutableCap,
): Promise<Health> {
  const health = await checkFile(context, cap, { trustsMemory: true, signal });
  signal.throwIfAborted();
  if (health.verdict === "lost") throw new TahoeError("unrecoverable", health.flaw!);
  return health;
}
