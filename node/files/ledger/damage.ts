// Shares that failed a check. They count for nothing until they have been verified again.

import { toBase32 } from "../../../core/base32.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import type { Log } from "../../../base/log.ts";
import { type Holdings, holdingsOf } from "../../grid/policy.ts";
import type { Server } from "../../grid/server.ts";
import type { ShareAddress } from "../../storage/storage.ts";
import type { Ledger } from "./ledger.ts";

/** What is remembered of a share that could not be read to its end, and so proved nothing. */
export const UNREAD = "";

type Share = Pick<ShareAddress, "storageIndex" | "shareNumber">;

/** Why the share is suspect, if it is. */
export function damageOf(ledger: Ledger, server: Server, share: Share): string | undefined {
  return ledger.damage.get(share.storageIndex)?.[shareNameOf(server, share.shareNumber)];
}

/** `undefined` clears the share. The caller saves the ledger. */
export function setDamage(
  ledger: Ledger,
  server: Server,
  share: Share,
  reason: string | undefined,
): void {
  if (damageOf(ledger, server, share) === reason) return;
  const name = shareNameOf(server, share.shareNumber);
  const { [name]: _, ...row } = ledger.damage.get(share.storageIndex) ?? {};
  if (reason !== undefined) row[name] = reason;
  ledger.damage.set(share.storageIndex, Object.keys(row).length > 0 ? row : undefined);
}

export function suspectsOf(
  ledger: Ledger,
  storageIndex: StorageIndex,
  servers: readonly Server[],
): Holdings<Server> {
  return holdingsOf(
    Object.keys(ledger.damage.get(storageIndex) ?? {}).flatMap((name) => {
      const [, id, number] = /^(.*)\/(\d+)$/s.exec(name) ?? [];
      return servers.filter((one) => one.id === id).map((server) => ({
        server,
        shareNumber: +number,
      }));
    }),
  );
}

/** `suspects` are `SERVER_ID/NUMBER` by storage index. */
export async function importSuspects(
  ledger: Ledger,
  suspects: ReadonlyMap<string, readonly string[]>,
): Promise<void> {
  for (const [index, names] of suspects) {
    const row = Object.fromEntries(names.map((name) => [name, "it failed an earlier check"]));
    ledger.damage.set(index, { ...row, ...ledger.damage.rows.get(index) });
  }
  if (suspects.size > 0) await ledger.sync().catch(() => {});
}

/** Remembers it. If that is news, it tells our operator and the server's. */
export function reportCorruption(
  { ledger, log }: { readonly ledger: Ledger; readonly log: Log },
  server: Server,
  share: ShareAddress,
  reason: string,
): void {
  const isKnown = !!damageOf(ledger, server, share);
  setDamage(ledger, server, share, reason);
  ledger.flush();
  if (isKnown) return;
  const name = `share ${share.shareNumber} of ${toBase32(share.storageIndex)}`;
  log("warning", `${name} on server ${server.name} is corrupt: ${reason}`);
  server.query(undefined, (storage, signal) => storage.adviseCorrupt(share, reason, signal))
    .catch(() => {});
}

export function shareNameOf(server: Server, shareNumber: number): string {
  return `${server.id}/${shareNumber}`;
}
