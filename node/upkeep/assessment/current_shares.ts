// Which servers hold the version of a mutable file that counts. To list its shares does not show that:
// a server that was restored from an old copy has them all.

import { isKind, TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { type Head, HEAD_SIZE, parseHead } from "../../../core/mutable/layout.ts";
import { isSignedBy } from "../../../core/mutable/signing_key.ts";
import type { Server } from "../../grid/server.ts";
import type { Context } from "../../files/context.ts";
import type { VersionRow } from "../../files/ledger/rows.ts";
import { isCurrent, versionRowOf } from "../../files/ledger/versions.ts";
import type { SeenShare } from "../../files/mutable/survey.ts";

type Share = Pick<SeenShare, "server" | "shareNumber" | "head">;

export interface ShareCount {
  readonly hasAny: boolean;
  readonly usable: number;
}

/** Those of the version that a reader gets, or else of the one that is nearest to being readable. */
export function currentSharesOf(shares: readonly Share[], own: VersionRow): Share[] {
  const current = shares.filter(({ head }) => head && isCurrent(own, head.version));
  const versions = [...Map.groupBy(current, ({ head }) => head!.prefix.toHex()).values()];
  const lackOf = (all: Share[]): number =>
    Math.max(0, all[0].head!.version.shape.needed - new Set(all.map((s) => s.shareNumber)).size);
  const numberOf = ([{ head }]: Share[]): number => head!.version.sequenceNumber;
  return versions.sort((a, b) =>
    lackOf(a) - lackOf(b) || numberOf(b) - numberOf(a) || b.length - a.length
  )[0] ?? [];
}

/**
 * It needs no cap. A server that cannot be reached is left out. There is no answer for a file that
 * this gateway writes meanwhile, since the write tells how it ends.
 */
export async function countCurrentShares(
  { ledger, history }: Context,
  storageIndex: StorageIndex,
  servers: readonly Server[],
  signal: AbortSignal,
): Promise<Map<Server, ShareCount> | undefined> {
  const isBeingWritten = (): boolean =>
    history.of("publish").values().some((one) =>
      one.isActive && one.storageIndex?.toHex() === storageIndex.toHex()
    );
  if (isBeingWritten()) return;
  const own = versionRowOf(ledger, storageIndex);
  const hasAny = new Map<Server, boolean>();
  const shares: Share[] = [];
  await Promise.all(servers.map(async (server) => {
    try {
      const starts = await server.query(
        signal,
        (storage, signal) => storage.readHeads(storageIndex, HEAD_SIZE, signal),
      );
      hasAny.set(server, starts.size > 0);
      for (const [shareNumber, start] of starts) {
        shares.push({ server, shareNumber, head: signedHeadOf(start) });
      }
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      // What it has and cannot read is of no use, and is no sign that it has been emptied.
      if (error.kind !== "unreachable") hasAny.set(server, true);
    }
  }));
  if (isBeingWritten() || versionRowOf(ledger, storageIndex) !== own) return;
  const current = Map.groupBy(currentSharesOf(shares, own), ({ server }) => server);
  return new Map(
    [...hasAny].map(([one, hasAny]) => [one, { hasAny, usable: current.get(one)?.length ?? 0 }]),
  );
}

/** By the key in the share itself, which shows rot but not forgery. */
function signedHeadOf(start: Uint8Array): Head | undefined {
  try {
    const head = parseHead(start);
    return isSignedBy(head.publicKey, head.prefix, head.signature) ? head : undefined;
  } catch (error) {
    if (!isKind(error, "corrupt")) throw error;
  }
}
