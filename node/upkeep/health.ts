// What a check finds out about one file.

import type { StorageIndex } from "../../core/keys.ts";
import type { Context } from "../files/context.ts";
import {
  type Demand,
  distinctSharesOf,
  flawOf,
  type Holdings,
  safetyOf,
  zoneMarginOf,
} from "../grid/policy.ts";
import type { Server } from "../grid/server.ts";

export interface CheckOptions {
  /** Reads and checks every byte of every share. */
  readonly verify?: boolean;
  /** A share that is known to be damaged is left out unread. By default it is verified again. */
  readonly trustsMemory?: boolean;
  readonly addLease?: boolean;
  /** Servers whose shares are surplus get no lease, once the other shares have been verified. */
  readonly releasesSurplus?: boolean;
  /** A server whose shares do not count, and that is given none. */
  readonly avoid?: Server;
  /** Awaited for the bytes of shares that are read or written, to keep within a bandwidth limit. */
  readonly pace?: (bytes: number) => Promise<void>;
  readonly signal?: AbortSignal;
}

export interface CorruptShare {
  readonly server: Server;
  readonly shareNumber: number;
  readonly reason: string;
}

/** The good shares of one version. An immutable file has one version, with no label. */
export interface VersionHealth {
  /** Such as `seq4-ab2c`. */
  readonly label?: string;
  readonly needed: number;
  readonly total: number;
  /** Of the file, in bytes. */
  readonly size: number;
  readonly shares: Holdings<Server>;
}

export interface Facts {
  readonly storageIndex: StorageIndex;
  /** The version that a reader gets, or failing that the newest. */
  readonly best: VersionHealth;
  /** Newest first. Empty for a mutable file of which nothing was found. */
  readonly versions: readonly VersionHealth[];
  readonly corrupt: readonly CorruptShare[];
  /** The shares of `best` that the avoided server says it has. */
  readonly avoided: readonly number[];
  readonly responding: readonly Server[];
  /** Servers that hold a share and did not renew its lease when asked to. */
  readonly unleased: readonly Server[];
}

export type Verdict = "healthy" | "degraded" | "lost";

export interface Health extends Facts {
  readonly verdict: Verdict;
  /** Why it is not healthy. */
  readonly flaw?: string;
  /** How many servers can surely be lost, whichever they are. It is -1 for a file that is lost. */
  readonly margin: number;
  /** The same for zones. Absent where the gateway knows of none, and asks for none. */
  readonly zoneMargin?: number;
  /** With `releasesSurplus`: some shares are surplus, and stay leased until the file is verified. */
  readonly wantsVerifying?: boolean;
}

/** `loss` says why the file is lost, if its shares do not. */
export function judge(
  context: Context,
  facts: Facts,
  options: CheckOptions,
  loss?: string,
): Health {
  const { best, versions, corrupt } = facts;
  const mindsZones = context.roster.hasZones || !!context.client.surviveZones;
  if (loss || !isRecoverable(best)) {
    const hope = goodShareCount(best) + corrupt.length >= best.needed
      ? "; a repair may find enough in the damaged ones"
      : "";
    const flaw = loss ??
      `it has ${goodShareCount(best)} good shares, and needs ${best.needed}${hope}`;
    return { ...facts, verdict: "lost", flaw, margin: -1, ...mindsZones && { zoneMargin: -1 } };
  }
  const isMutable = best.label !== undefined;
  const flaw = flawOf(best.shares, demandOf(context, facts), writableFor(facts, options)) ??
    (versions.length > 1 ? `servers hold ${versions.length} versions of it` : undefined) ??
    // A damaged immutable share may have to stay where it is, beside the good one.
    (isMutable && corrupt.length > 0 ? "a server holds a damaged share of it" : undefined);
  const { margin } = safetyOf(best.shares, best.needed);
  const health: Health = { ...facts, verdict: flaw ? "degraded" : "healthy", flaw, margin };
  if (!mindsZones) return health;
  // This one counts copies too, and whoever can lose so many zones can lose as many servers.
  const zoneMargin = zoneMarginOf(best.shares, best.needed);
  return { ...health, zoneMargin, margin: Math.max(margin, zoneMargin) };
}

export function demandOf({ roster, client, ledger }: Context, facts: Facts): Demand {
  // A thin write stays thin when a restart has made the gateway forget the absent servers.
  return ledger.debts.get(facts.storageIndex)?.isThin
    ? { ...client, ...facts.best }
    : roster.demandOn(facts.best, client);
}

export function writableFor({ best, responding }: Facts, { avoid }: CheckOptions): Server[] {
  return responding.filter((one) => one !== avoid && one.hasRoomFor(best.size / best.needed));
}

export function isHealthy({ verdict }: Health): boolean {
  return verdict === "healthy";
}

export function goodShareCount({ shares }: VersionHealth): number {
  return distinctSharesOf(shares).size;
}

export function isRecoverable(version: VersionHealth): boolean {
  return goodShareCount(version) >= version.needed;
}

/** Python's "healthy": every share exists somewhere, and there is no other version. */
export function isComplete({ best, versions }: Facts): boolean {
  return versions.length === 1 && goodShareCount(best) === best.total;
}
