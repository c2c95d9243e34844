// Looks for the shares of many files at once, and renews the leases that need it.

import { TahoeError } from "../../base/errors.ts";
import type { ChkCap, MutableCap } from "../../core/caps.ts";
import { LEASE_SECONDS } from "../../core/containers/lease.ts";
import { leasesOn } from "../grid/leases.ts";
import { distinctSharesOf, type Holdings, holdingsOf, shortfallOf } from "../grid/policy.ts";
import type { Server } from "../grid/server.ts";
import type { Storage } from "../storage/storage.ts";
import type { Context } from "./context.ts";
import { damageOf } from "./ledger/damage.ts";
import { betweenWrites } from "./mutable/file.ts";
import { Survey } from "./mutable/survey.ts";

/** For a whole group of calls, which a server without batches answers one by one. */
const QUERY_MILLISECONDS = 120_000;
/** The part of its length for which a lease is young: three days, of the usual 31. */
const YOUNG_FRACTION = 0.1;

/** The latest renewal that the caller knows of. */
export interface KnownLease {
  readonly ageSeconds: number;
  /** The IDs of the servers that it may have missed. */
  readonly except: readonly string[];
}

export interface Presence {
  /** A weak file can be read, but is spread worse than an upload has to be, or has lost most spares. */
  readonly state: "sound" | "weak" | "missing";
  /** Set if leases were renewed, to the IDs of the servers that this missed. */
  readonly renewedExcept?: readonly string[];
}

export interface ConfirmOptions {
  /** Renews nothing. */
  readonly isDryRun?: boolean;
  readonly signal?: AbortSignal;
}

interface Sought {
  readonly cap: ChkCap;
  readonly lease?: KnownLease;
}

/** Every server is asked about every file. A share counts only with a lease that is renewed or young. */
export async function findImmutables(
  context: Context,
  files: readonly Sought[],
  { isDryRun, signal }: ConfirmOptions,
): Promise<Presence[]> {
  const { roster, ledger, clock, leaseSecret } = context;
  const servers = roster.servers.filter((server) => server.isConnected);
  const now = clock.now() / 1000;
  const searches = files.map(({ cap, lease }) => {
    const renews = !isDryRun && !servers.every((server) => isYoungAt(server, lease, now));
    return {
      cap,
      leases: renews ? leasesOn(cap.storageIndex, leaseSecret) : undefined,
      answered: new Set<Server>(),
      holdings: new Map<Server, Set<number>>(),
    };
  });

  const ask = async (server: Server, storage: Storage, signal: AbortSignal): Promise<void> => {
    const outcomes = await Promise.allSettled(searches.map(async (search) => {
      const [{ storageIndex, total }, lease] = [search.cap, search.leases?.(server)];
      const { held, damaged, isLeased } = await storage.listImmutable(storageIndex, signal, {
        lease,
      });
      if (lease && !isLeased && held.length > 0) {
        await storage.addLease(storageIndex, lease, signal);
      }
      const good = held.filter((shareNumber) =>
        shareNumber < total && !damaged.includes(shareNumber) &&
        !damageOf(ledger, server, { storageIndex, shareNumber })
      );
      search.answered.add(server);
      if (good.length > 0) search.holdings.set(server, new Set(good));
    }));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  };
  await Promise.all(
    servers.map((server) =>
      server.query(signal, (storage, signal) => ask(server, storage, signal), QUERY_MILLISECONDS)
        .catch(unlessServerFailed)
    ),
  );
  signal?.throwIfAborted();

  const known = roster.servers;
  return searches.map(({ cap, leases, answered, holdings }) => {
    const unheard = known.filter((server) => !answered.has(server)).map(({ id }) => id);
    const state = stateOf(context, cap, holdings, unheard.length > 0);
    return leases ? { state, renewedExcept: unheard } : { state };
  });
}

/** Its leases are always renewed. */
export async function findMutable(
  context: Context,
  cap: MutableCap,
  { isDryRun, signal }: ConfirmOptions,
): Promise<Presence> {
  const { best, unheard } = await betweenWrites(context, cap, () => {
    return Survey.take(context, cap, "check", signal);
  });
  if (!best) return { state: "missing" };
  const holdings = holdingsOf(best.shares);
  const leases = leasesOn(cap.storageIndex, context.leaseSecret);
  const missed = new Set([...unheard, ...context.roster.away]);
  await Promise.all(
    [...isDryRun ? [] : holdings.keys()].map((server) =>
      server.query(signal, (storage, signal) => {
        return storage.addLease(cap.storageIndex, leases(server), signal);
      }).catch((error) => {
        unlessServerFailed(error);
        holdings.delete(server);
        missed.add(server);
      })
    ),
  );
  signal?.throwIfAborted();
  const state = stateOf(context, best.version.shape, holdings, missed.size > 0);
  return isDryRun ? { state } : { state, renewedExcept: [...missed].map(({ id }) => id) };
}

/** A server that does not announce its expiry may keep a lease for any time, however short. */
export function isYoungAt(
  { id, version }: Pick<Server, "id" | "version">,
  lease: KnownLease | undefined,
  now: number,
): boolean {
  if (!lease || !version?.expiry || lease.ageSeconds < 0 || lease.except.includes(id)) return false;
  const { leaseSeconds = LEASE_SECONDS, cutoffSeconds = -Infinity } = version.expiry;
  return lease.ageSeconds < YOUNG_FRACTION * Math.min(leaseSeconds, LEASE_SECONDS) &&
    now - lease.ageSeconds >= cutoffSeconds;
}

function stateOf(
  { roster, client }: Context,
  shape: { readonly needed: number; readonly total: number },
  holdings: Holdings<Server>,
  someAreUnheard: boolean,
): Presence["state"] {
  const [{ needed, total }, distinct] = [shape, distinctSharesOf(holdings).size];
  if (distinct < needed) return "missing";
  const demand = roster.demandOn(shape, client);
  if (shortfallOf(holdings, { ...demand, happy: Math.min(demand.happy, total) })) return "weak";
  // An outage must not have everything sent again.
  return someAreUnheard || 2 * distinct >= needed + total ? "sound" : "weak";
}

function unlessServerFailed(error: unknown): void {
  if (!(error instanceof TahoeError)) throw error;
}
