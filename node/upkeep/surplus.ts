// Lets the leases of surplus shares run out, once the shares that stay have been verified.
//
// A lease covers all of a file's shares on one server, so only whole servers can be let go.

import type { StorageIndex } from "../../core/keys.ts";
import type { Context } from "../files/context.ts";
import { MAX_ROWS } from "../files/ledger/ledger.ts";
import { surplusOf } from "../grid/policy.ts";
import type { Server } from "../grid/server.ts";
import { type CheckOptions, demandOf, type Health, isHealthy, writableFor } from "./health.ts";
import { digestOf } from "./proofs.ts";

/** Two leases. A row as old as this is of a file that is gone, or of servers that expire nothing. */
const STALE_SECONDS = 62 * 86_400;

interface Review {
  /** Servers that hold shares, and are no longer released. */
  readonly neededAgain: readonly Server[];
  readonly wantsVerifying: boolean;
}

/** Whether a server is to get no lease in this check. */
export function releasedFrom(
  { ledger }: Context,
  storageIndex: StorageIndex,
  { releasesSurplus }: CheckOptions,
): (server: Server) => boolean {
  const released = releasesSurplus && ledger.surplus.get(storageIndex)?.released || [];
  return ({ id }) => released.includes(id);
}

/** Holds what was released against what a check has found, and releases more if it has verified. */
export async function reviewSurplus(
  context: Context,
  health: Health,
  options: CheckOptions,
): Promise<Review> {
  const { ledger, clock, roster } = context;
  const { storageIndex, responding } = health;
  const row = ledger.surplus.get(storageIndex);
  const wasReleased = releasedFrom(context, storageIndex, options);
  const isSound = isHealthy(health) && health.unleased.length === 0;
  const surplus = isSound ? surplusIn(context, health, options, wasReleased) : [];
  const unheard = isSound && row
    ? roster.servers.filter((one) => wasReleased(one) && !responding.includes(one))
    : [];
  const now = Math.floor(clock.now() / 1000);
  const isWanted = surplus.length + unheard.length > 0 && (!!row || hasRoom(context, now));
  const proof = isWanted ? proofOf(health, surplus) : "";
  const isProved = isWanted && (options.verify || proof === row?.proof);
  const released = isProved ? [...surplus, ...unheard].map(({ id }) => id).sort() : [];
  if (!isProved) ledger.surplus.set(storageIndex, undefined);
  else if (options.verify || String(released) !== String(row!.released)) {
    ledger.surplus.set(storageIndex, { released, proof, at: options.verify ? now : row!.at });
  }
  if (row || isProved) await ledger.flush();
  const holders = [...health.versions.flatMap(({ shares }) => [...shares.keys()])]
    .concat(health.corrupt.map(({ server }) => server));
  return {
    neededAgain: [...new Set(holders)].filter((one) =>
      wasReleased(one) && !released.includes(one.id)
    ),
    wantsVerifying: isWanted && !isProved,
  };
}

/** Those that were released before go first, so that the choice stays. Then the fullest. */
function surplusIn(
  context: Context,
  health: Health,
  options: CheckOptions,
  wasReleased: (server: Server) => boolean,
): Server[] {
  const { shares } = health.best;
  const roomOf = (one: Server): number => wasReleased(one) ? -1 : one.version?.availableSpace ?? 0;
  const candidates = [...shares.keys()].sort((a, b) => roomOf(a) - roomOf(b));
  return surplusOf(shares, demandOf(context, health), writableFor(health, options), candidates);
}

/** It does not change as the surplus expires. */
function proofOf(health: Health, surplus: readonly Server[]): string {
  const shares = new Map([...health.best.shares].filter(([server]) => !surplus.includes(server)));
  return digestOf({ ...health, best: { ...health.best, shares }, corrupt: [] }, 0);
}

/** A full table takes no more, or each round would verify again what the last one had to forget. */
function hasRoom({ ledger: { surplus: { rows } } }: Context, now: number): boolean {
  return rows.size < MAX_ROWS || now - rows.values().next().value!.at > STALE_SECONDS;
}
