// Finds out where a file's shares are, and optionally proves them and renews their leases.

import { toBase32 } from "../../core/base32.ts";
import type { ChkCap, MutableCap } from "../../core/caps.ts";
import { isKind, TahoeError } from "../../core/errors.ts";
import type { StorageIndex } from "../../core/keys.ts";
import type { Context } from "../files/context.ts";
import { reportCorruption } from "../files/corruption.ts";
import { inTurn } from "../files/mutable/file.ts";
import { type Holding, Survey } from "../files/mutable/survey.ts";
import { ShareBytes } from "../files/share_bytes.ts";
import { leasesOn } from "../grid/leases.ts";
import type { Server } from "../grid/server.ts";
import type { Storage } from "../storage/storage.ts";
import {
  type CheckOptions,
  type CorruptShare,
  type Health,
  holdingsOf,
  type VersionHealth,
} from "./health.ts";
import { verifyImmutableShare, verifyMutableShare } from "./verify.ts";

const QUERY_MILLISECONDS = 30_000;

/** Asks every server. A verify cap is enough. */
export function checkFile(
  context: Context,
  cap: ChkCap | MutableCap,
  options: CheckOptions = {},
): Promise<Health> {
  if (cap.format === "CHK") return checkImmutable(context, cap, options);
  return inTurn(context, cap, async () => (await checkMutable(context, cap, options)).health);
}

async function checkImmutable(
  context: Context,
  cap: ChkCap,
  options: CheckOptions,
): Promise<Health> {
  const { storageIndex, needed, total } = cap;
  const { roster } = context;
  const answers = new Map<Server, number[]>();
  const askTheRest = async (): Promise<void> => {
    const servers = roster.orderFor(storageIndex).filter((server) => !answers.has(server));
    await Promise.all(servers.map(async (server) => {
      const shares = await query(server, options, (storage, signal) => {
        return storage.listShares("immutable", storageIndex, signal);
      });
      if (shares) answers.set(server, shares.filter((share) => share < total));
    }));
  };
  await roster.settled();
  await askTheRest();
  if (new Set([...answers.values()].flat()).size < total) await roster.revive().then(askTheRest);

  const good: { server: Server; shareNumber: number }[] = [];
  const corrupt: CorruptShare[] = [];
  await Promise.all([...answers].map(async ([server, shareNumbers]) => {
    for (const shareNumber of server === options.avoid ? [] : shareNumbers) {
      const address = { kind: "immutable", storageIndex, shareNumber } as const;
      const bytes = new ShareBytes((offset, into, signal) => {
        return server.ask((storage) => storage.read(address, offset, into, signal));
      }, options.signal ?? new AbortController().signal);
      const isSuspect = options.isSuspect?.(server, shareNumber);
      try {
        if (options.verify || isSuspect) {
          await verifyImmutableShare(bytes, cap, shareNumber, options);
        }
        good.push({ server, shareNumber });
      } catch (error) {
        // A share that could not be read is not good, and is not known to be bad.
        if (!(error instanceof TahoeError)) throw error;
        if (error.kind !== "corrupt") continue;
        corrupt.push({ server, shareNumber, reason: error.message });
        if (!isSuspect) reportCorruption(context, server, address, error.message);
      }
    }
  }));
  const holders = [...answers].filter(([, shares]) => shares.length > 0).map(([server]) => server);
  const unleased = await renewLeases(context, storageIndex, holders, options);
  const best = { needed, total, size: cap.size, shares: holdingsOf(good) };
  return {
    storageIndex,
    best,
    versions: [best],
    corrupt,
    avoided: (options.avoid && answers.get(options.avoid)) ?? [],
    responding: [...answers.keys()],
    unleased,
  };
}

/** The caller holds the file's turn. The survey knows what the check found. */
export async function checkMutable(
  context: Context,
  cap: MutableCap,
  options: CheckOptions,
): Promise<{ health: Health; survey: Survey }> {
  const { storageIndex } = cap;
  const survey = await Survey.take(context, cap, "check", options.signal);
  const unreadable = new Set<Server>();
  await Promise.all([...survey.answers].map(async ([server, shares]) => {
    for (const seen of server === options.avoid ? [] : shares) {
      const isSuspect = options.isSuspect?.(server, seen.shareNumber);
      if (!options.verify && !isSuspect) continue;
      try {
        if (!seen.damage) await verifyMutableShare(seen, cap, options);
      } catch (error) {
        if (!(error instanceof TahoeError)) throw error;
        // Another gateway's write would fail the checks too.
        if (isKind(error, "corrupt") && await survey.isUnchanged(seen)) seen.damage = error.message;
        else unreadable.add(server);
      }
      if (!seen.damage || isSuspect) continue;
      const address = { kind: "mutable", storageIndex, shareNumber: seen.shareNumber } as const;
      reportCorruption(context, server, address, seen.damage);
    }
  }));
  const holders = [...new Set(survey.shares.map(({ server }) => server))];
  const unleased = await renewLeases(context, storageIndex, holders, options);
  for (const server of unreadable) survey.answers.delete(server);

  const describe = ({ version, shares }: Holding): VersionHealth => ({
    label: `seq${version.sequenceNumber}-${toBase32(version.rootHash).slice(0, 4)}`,
    needed: version.shape.needed,
    total: version.shape.total,
    size: version.shape.size,
    shares: holdingsOf(shares.filter(({ server }) => server !== options.avoid)),
  });
  const holdings = survey.holdings.filter(({ shares }) => shares.length > 0);
  const chosen = survey.best ?? holdings[0];
  const { needed, total } = context.client;
  const health = {
    storageIndex,
    best: chosen ? describe(chosen) : { needed, total, size: 0, shares: new Map() },
    versions: holdings.map(describe).filter(({ shares }) => shares.size > 0),
    corrupt: survey.shares.flatMap(({ server, shareNumber, damage: reason }) => {
      return reason && server !== options.avoid ? [{ server, shareNumber, reason }] : [];
    }),
    avoided: (chosen?.shares ?? []).filter(({ server }) => server === options.avoid)
      .map(({ shareNumber }) => shareNumber),
    responding: [...survey.answers.keys()],
    unleased,
  };
  return { health, survey };
}

/** Resolves to the servers that failed to. */
async function renewLeases(
  context: Context,
  storageIndex: StorageIndex,
  holders: readonly Server[],
  options: CheckOptions,
): Promise<Server[]> {
  if (!options.addLease) return [];
  const leases = leasesOn(storageIndex, context.leaseSecret);
  const renewed = await Promise.all(
    holders.map((server) =>
      query(server, options, async (storage, signal) => {
        await storage.addLease(storageIndex, leases(server), signal);
        return true;
      })
    ),
  );
  return holders.filter((_, i) => !renewed[i]);
}

/** Undefined if the server fails. */
async function query<Result>(
  server: Server,
  { signal }: CheckOptions,
  request: (storage: Storage, signal: AbortSignal) => Promise<Result>,
): Promise<Result | undefined> {
  try {
    return await server.query(signal, request, QUERY_MILLISECONDS);
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
  }
}
