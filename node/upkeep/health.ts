// What a check finds out about one file.

import type { StorageIndex } from "../../core/keys.ts";
import { distinctSharesOf, type Holdings, pairUp } from "../grid/happiness.ts";
import type { Server } from "../grid/server.ts";

export interface CheckOptions {
  /** Reads and checks every byte of every share. */
  readonly verify?: boolean;
  /** Shares that were corrupt before. They are verified even without `verify`. */
  readonly isSuspect?: (server: Server, shareNumber: number) => boolean;
  readonly addLease?: boolean;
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

export interface Health {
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

export function goodShareCount({ shares }: VersionHealth): number {
  return distinctSharesOf(shares).size;
}

export function isRecoverable(version: VersionHealth): boolean {
  return goodShareCount(version) >= version.needed;
}

/** As in Python: every share exists somewhere, and there is no other version. */
export function isHealthy({ best, versions }: Health): boolean {
  return versions.length === 1 && goodShareCount(best) === best.total;
}

/** How many servers can surely be lost, whichever they are. It is -1 for a file that is lost. */
export function marginOf({ shares, needed }: VersionHealth): number {
  // Each share is counted at one of its holders only, so copies can make the truth better, not worse.
  const holderOf = pairUp(shares);
  for (const [server, held] of shares) {
    for (const share of held) if (!holderOf.has(share)) holderOf.set(share, server);
  }
  const loads = [...Map.groupBy(holderOf.values(), (server) => server).values()]
    .map(({ length }) => length).sort((a, b) => b - a);
  let margin = -1;
  for (let left = holderOf.size; left >= needed; left -= loads[margin]) margin++;
  return margin;
}

export function holdingsOf(
  shares: Iterable<{ server: Server; shareNumber: number }>,
): Holdings<Server> {
  const byServer = [...Map.groupBy(shares, ({ server }) => server)];
  return new Map(
    byServer.map(([server, held]) => [server, new Set(held.map((s) => s.shareNumber))]),
  );
}
