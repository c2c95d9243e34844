// Puts what a gateway comes to know of files into its inventory.

import { fromBase32 } from "../../../core/base32.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import type { Context } from "../../files/context.ts";
import { shareNameOf, suspectsOf } from "../../files/ledger/damage.ts";
import type { Written } from "../../files/ledger/debts.ts";
import { distinctSharesOf, type Holdings } from "../../grid/policy.ts";
import type { Server } from "../../grid/server.ts";
import type { ShareKind } from "../../storage/storage.ts";
import type { Health } from "../health.ts";
import type { Inventory, Sighting } from "./inventory.ts";
import { type Spread, withoutShares } from "./spread.ts";

export function sightingOfCheck(
  context: Context,
  inventory: Inventory,
  { storageIndex, verdict, best: { label, needed, total, shares } }: Health,
): Sighting {
  const kind: ShareKind = label === undefined ? "immutable" : "mutable";
  return sightingOf(context, inventory, storageIndex, { kind, needed, total, verdict }, shares);
}

export function noteWrite(
  context: Context,
  inventory: Inventory,
  { cap: { format, storageIndex }, shape: { needed, total }, holdings }: Written,
  isThin: boolean,
): void {
  const known = inventory.spreadOf(storageIndex);
  if (distinctSharesOf(holdings).size < needed) {
    // The write broke off, and the version before it is likely to be still there.
    if (known?.verdict !== "healthy") return;
    return inventory.correct(storageIndex, { spread: { ...known, verdict: "degraded" } });
  }
  const kind = format === "CHK" ? "immutable" : "mutable";
  const verdict = isThin ? "degraded" : "healthy";
  inventory.note(storageIndex, {
    ...sightingOf(context, inventory, storageIndex, { kind, needed, total, verdict }, holdings),
    // A repair need not have renewed the shares that it left alone.
    leasedAt: known ? undefined : context.clock.now(),
  });
}

/** Takes away the shares that a read has found damaged since their files were last seen. */
export function noteDamage({ ledger, roster }: Context, inventory: Inventory): void {
  for (const [index, row] of ledger.damage.rows) {
    const [damaged, allowedFor] = [Object.keys(row), inventory.damagedOf(index)];
    if (damaged.every((name) => allowedFor.includes(name))) continue;
    const storageIndex = fromBase32(index) as StorageIndex | undefined;
    let spread = storageIndex && inventory.spreadOf(storageIndex);
    if (!storageIndex || !spread) continue;
    for (const [server, shares] of suspectsOf(ledger, storageIndex, roster.servers)) {
      const fresh = [...shares].filter((share) => !allowedFor.includes(shareNameOf(server, share)));
      spread = withoutShares(spread, inventory.numberOf(server), fresh.length);
    }
    inventory.correct(storageIndex, { spread, damaged });
  }
}

function sightingOf(
  { ledger }: Context,
  inventory: Inventory,
  storageIndex: StorageIndex,
  facts: Omit<Spread, "holders">,
  holdings: Holdings<Server>,
): Sighting {
  const holders = new Map<number, number[]>();
  const damaged = new Set(Object.keys(ledger.damage.get(storageIndex) ?? {}));
  // Shares whose leases are left to run out may go at any time.
  const released = ledger.surplus.get(storageIndex)?.released ?? [];
  for (const [server, shares] of holdings) {
    if (released.includes(server.id)) continue;
    const number = inventory.numberOf(server);
    holders.set(number, [...new Set([...holders.get(number) ?? [], ...shares])]);
    for (const share of shares) damaged.delete(shareNameOf(server, share));
  }
  return { spread: { ...facts, holders }, damaged: [...damaged] };
}
