// Finds out where a file's shares are, and optionally proves them and renews their leases.

import { toBase32 } from "../../core/base32.ts";
import type { ChkCap, MutableCap } from "../../core/caps.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import type { StorageIndex } from "../../core/keys.ts";
import type { Context } from "../files/context.ts";
import { damageOf, reportCorruption, setDamage, UNREAD } from "../files/ledger/damage.ts";
import { betweenWrites } from "../files/mutable/file.ts";
import { BAD_PRIVATE_KEY } from "../files/mutable/share.ts";
import { type Holding, type SeenShare, Survey } from "../files/mutable/survey.ts";
import { ShareBytes } from "../files/share_bytes.ts";
import { leasesOn } from "../grid/leases.ts";
import { holdingsOf } from "../grid/policy.ts";
import type { Request, Server } from "../grid/server.ts";
import type { ShareAddress } from "../storage/storage.ts";
import {
  type CheckOptions,
  type CorruptShare,
  type Health,
  judge,
  type VersionHealth,
} from "./health.ts";
import { releasedFrom, reviewSurplus } from "./surplus.ts";
import { verifyImmutableShare, verifyMutableShare } from "./verify.ts";

const QUERY_MILLISECONDS = 30_000;
/** Enough that a server gets many files' queries and renewals in one request. */
export const CHECKS_AT_ONCE = 32;

/** Asks every server. A verify cap is enough. */
export function checkFile(
  context: Context,
  cap: ChkCap | MutableCap,
  options: CheckOptions = {},
): Promise<Health> {
  if (cap.format === "CHK") return checkImmutable(context, cap, options);
  return betweenWrites(
    context,
    cap,
    async () => (await checkMutable(context, cap, options)).health,
  );
}

async function checkImmutable(
  context: Context,
  cap: ChkCap,
  options: CheckOptions,
): Promise<Health> {
  const { storageIndex, needed, total } = cap;
  const { roster, ledger } = context;
  const answers = new Map<Server, number[]>();
  const flagged = new Map<Server, number[]>();
  const leases = options.addLease ? leasesOn(storageIndex, context.leaseSecret) : undefined;
  const isReleased = releasedFrom(context, storageIndex, options);
  const leased = new Set<Server>();
  const askTheRest = async (): Promise<void> => {
    const servers = roster.orderFor(storageIndex).filter((server) => !answers.has(server));
    await Promise.all(servers.map(async (server) => {
      const listing = await query(server, options, (storage, signal) => {
        const lease = isReleased(server) ? undefined : leases?.(server);
        return storage.listImmutable(storageIndex, signal, { lease });
      });
      if (!listing) return;
      answers.set(server, listing.held.filter((share) => share < total));
      if (listing.isLeased) leased.add(server);
      flagged.set(server, listing.damaged);
    }));
  };
  await roster.settled();
  await askTheRest();
  const found = [...answers.values()].filter(({ length }) => length > 0);
  if (found.length < total || new Set(found.flat()).size < total) {
    await roster.revive().then(askTheRest);
  }
  const holders = [...answers].filter(([server, shares]) =>
    shares.length > 0 && !leased.has(server) && !isReleased(server)
  ).map(([server]) => server);
  const unleased = await renewLeases(context, storageIndex, holders, options);

  const good: { server: Server; shareNumber: number }[] = [];
  const corrupt: CorruptShare[] = [];
  await Promise.all([...answers].map(async ([server, shareNumbers]) => {
    for (const shareNumber of server === options.avoid ? [] : shareNumbers) {
      const address = { kind: "immutable", storageIndex, shareNumber } as const;
      const bytes = new ShareBytes(
        (offset, into, signal) => server.read(address, offset, into, signal),
        options.signal ?? new AbortController().signal,
      );
      if (flagged.get(server)!.includes(shareNumber) && !damageOf(ledger, server, address)) {
        setDamage(ledger, server, address, "its server has found it damaged");
      }
      const reason = await examine(context, server, address, options, () => {
        return verifyImmutableShare(bytes, cap, shareNumber, options);
      });
      if (reason === undefined) good.push({ server, shareNumber });
      else if (reason !== UNREAD) corrupt.push({ server, shareNumber, reason });
    }
  }));
  await ledger.flush();
  const best = { needed, total, size: cap.size, shares: holdingsOf(good) };
  const facts = {
    storageIndex,
    best,
    versions: [best],
    corrupt,
    avoided: (options.avoid && answers.get(options.avoid)) ?? [],
    responding: [...answers.keys()],
    unleased,
  };
  return await withSurplus(context, judge(context, facts, options), options);
}

/** The caller holds the file's turn. The survey knows what the check found. */
export async function checkMutable(
  context: Context,
  cap: MutableCap,
  options: CheckOptions,
): Promise<{ health: Health; survey: Survey }> {
  const { storageIndex } = cap;
  const survey = await Survey.take(context, cap, "check", options.signal);
  const isReleased = releasedFrom(context, storageIndex, options);
  const holders = [...new Set(survey.shares.map(({ server }) => server))]
    .filter((server) => !isReleased(server));
  const unleased = await renewLeases(context, storageIndex, holders, options);
  const verify = async (seen: SeenShare): Promise<void> => {
    if (seen.damage) throw new TahoeError("corrupt", seen.damage);
    if (
      !cap.writeKey &&
      damageOf(context.ledger, seen.server, { ...seen, storageIndex }) === BAD_PRIVATE_KEY
    ) {
      throw new TahoeError("corrupt", BAD_PRIVATE_KEY);
    }
    await verifyMutableShare(seen, cap, options).catch(async (error) => {
      // Another gateway's write would fail the checks too.
      const isReplaced = isKind(error, "corrupt") && !await survey.isUnchanged(seen);
      throw isReplaced ? new TahoeError("conflict", "the share has been replaced") : error;
    });
  };
  const unreadable = new Set<Server>();
  await Promise.all([...survey.answers].map(async ([server, shares]) => {
    for (const seen of server === options.avoid ? [] : shares) {
      const address = { kind: "mutable", storageIndex, shareNumber: seen.shareNumber } as const;
      const reason = await examine(context, server, address, options, () => verify(seen));
      if (reason === UNREAD) unreadable.add(server);
      else seen.damage ??= reason;
    }
  }));
  await context.ledger.flush();
  for (const server of unreadable) {
    survey.answers.delete(server);
    survey.unheard.add(server);
  }

  const describe = ({ version, shares }: Holding): VersionHealth => ({
    label: `seq${version.sequenceNumber}-${toBase32(version.rootHash).slice(0, 4)}`,
    needed: version.shape.needed,
    total: version.shape.total,
    size: version.shape.size,
    shares: holdingsOf(shares.filter(({ server }) => server !== options.avoid)),
  });
  const holdings = survey.holdings.filter(({ shares }) => shares.length > 0);
  const chosen = survey.best ?? survey.superseded ?? holdings[0];
  const { needed, total } = context.client;
  const facts = {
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
  const health = judge(context, facts, options, survey.missingVersion()?.message);
  return { health: await withSurplus(context, health, options), survey };
}

/** Servers that were left without a lease get one at once if the file turns out to need them. */
async function withSurplus(
  context: Context,
  health: Health,
  options: CheckOptions,
): Promise<Health> {
  if (!options.releasesSurplus) return health;
  const { neededAgain, wantsVerifying } = await reviewSurplus(context, health, options);
  const unleased = await renewLeases(context, health.storageIndex, neededAgain, options);
  return { ...health, wantsVerifying, unleased: [...health.unleased, ...unleased] };
}

/**
 * Verifies a share if that is asked for or it is suspect, and remembers the outcome. Resolves to what
 * is wrong with it, which is `UNREAD` if it is not good and not known to be bad.
 */
async function examine(
  context: Context,
  server: Server,
  share: ShareAddress,
  options: CheckOptions,
  verify: () => Promise<void>,
): Promise<string | undefined> {
  const { ledger } = context;
  const known = damageOf(ledger, server, share);
  if (!options.verify && (known === undefined || options.trustsMemory)) return known;
  try {
    await verify();
    setDamage(ledger, server, share, undefined);
  } catch (error) {
    options.signal?.throwIfAborted();
    if (!(error instanceof TahoeError)) throw error;
    if (error.kind === "corrupt") reportCorruption(context, server, share, error.message);
    else setDamage(ledger, server, share, known ?? UNREAD);
  }
  return damageOf(ledger, server, share);
}

/** Resolves to the servers that failed to. */
async function renewLeases(
  context: Context,
  storageIndex: StorageIndex,
  holders: readonly Server[],
  options: CheckOptions,
): Promise<Server[]> {
  if (!options.addLease || holders.length === 0) return [];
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
  request: Request<Result>,
): Promise<Result | undefined> {
  try {
    return await server.query(signal, request, QUERY_MILLISECONDS);
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
  }
}
