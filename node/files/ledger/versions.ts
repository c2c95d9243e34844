// The version of each mutable file that this gateway last acknowledged, and never goes behind.

import { toBase32 } from "../../../core/base32.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import type { Version } from "../../../core/mutable/layout.ts";
import type { Ledger } from "./ledger.ts";
import type { VersionRow } from "./rows.ts";

const UNCHANGED: VersionRow = { acknowledged: 0, tried: 0 };

export function versionRowOf(ledger: Ledger, storageIndex: StorageIndex): VersionRow {
  return ledger.versions.get(storageIndex) ?? UNCHANGED;
}

/** Whether it is the acknowledged version or a later one. */
export function isCurrent({ acknowledged, root }: VersionRow, version: Version): boolean {
  if (version.sequenceNumber !== acknowledged) return version.sequenceNumber > acknowledged;
  return root === undefined || root === toBase32(version.rootHash);
}

/** A write that fails may still be on servers, so the next has to outrank it. */
export function noteTried(ledger: Ledger, storageIndex: StorageIndex, version: Version): void {
  const row = versionRowOf(ledger, storageIndex);
  if (version.sequenceNumber <= row.tried) return;
  set(ledger, storageIndex, { ...row, tried: version.sequenceNumber });
}

export function noteAcknowledged(
  ledger: Ledger,
  storageIndex: StorageIndex,
  { sequenceNumber, rootHash }: Version,
): void {
  const tried = Math.max(sequenceNumber, versionRowOf(ledger, storageIndex).tried);
  set(ledger, storageIndex, { acknowledged: sequenceNumber, root: toBase32(rootHash), tried });
}

/**
 * A write of ours that failed and is then read, as by a retry that finds its directory made, is
 * relied on like one that succeeded. A rival may yet replace it, so only its number is kept.
 */
export async function noteRead(
  ledger: Ledger,
  storageIndex: StorageIndex,
  { sequenceNumber }: Version,
): Promise<void> {
  const { acknowledged, tried } = versionRowOf(ledger, storageIndex);
  if (sequenceNumber <= acknowledged || sequenceNumber > tried) return;
  set(ledger, storageIndex, { acknowledged: sequenceNumber, tried });
  await ledger.sync().catch(() => {});
}

function set({ versions, debts }: Ledger, storageIndex: StorageIndex, row: VersionRow): void {
  versions.set(storageIndex, row, (index) => debts.rows.has(index));
}
