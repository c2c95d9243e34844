// The sum of an inventory. It makes an object only for a file that it lists.

import { toBase32 } from "../../../core/base32.ts";
import { MAX_LISTED } from "../journal.ts";
import type { EndangeredFile, FileCounts } from "./assessment.ts";
import type { Inventory } from "./inventory.ts";
import type { Margin } from "./margins.ts";

/** Healthy files are named only if none is nearer to loss, and a few show what they are. */
export const MAX_LISTED_HEALTHY = 5;

export interface Tally {
  readonly files: FileCounts;
  /** The least of any readable file. Infinity if there is none, as for the next. */
  readonly servers: number;
  readonly zones: number;
  /** The earliest renewal that is known, in seconds since 1970. */
  readonly leasedAt: number;
  readonly unknownLeases: number;
  readonly nearest: readonly EndangeredFile[];
  /** The spreads of the files that are not healthy. */
  readonly flawedSpreads: readonly string[];
}

export function tallyOf(
  { files, spreads }: Inventory,
  marginOf: (spread: number) => Margin,
): Tally {
  const counts = { healthy: 0, degraded: 0, lost: 0, storedSince: 0 };
  let [servers, zones, leasedAt, unknownLeases] = [Infinity, Infinity, Infinity, 0];
  const isFlawed = new Uint8Array(spreads.length);
  const marginAt = (row: number): Margin => marginOf(files.get(row, "spread"));
  const compare = (a: number, b: number): number =>
    marginAt(a).servers - marginAt(b).servers || marginAt(a).zones - marginAt(b).zones ||
    Number(files.hasPathAt(b)) - Number(files.hasPathAt(a));
  const [flawed, healthy]: number[][] = [[], []];
  const offer = (rows: number[], limit: number, row: number): void => {
    if (rows.length === limit && compare(row, rows[limit - 1]) >= 0) return;
    rows.splice(rows.findLastIndex((other) => compare(other, row) <= 0) + 1, 0, row);
    rows.splice(limit);
  };

  for (let row = 0; row < files.size; row++) {
    const margin = marginAt(row);
    counts[margin.state]++;
    if (!files.hasPathAt(row)) counts.storedSince++;
    if (margin.state === "healthy") offer(healthy, MAX_LISTED_HEALTHY, row);
    else {
      offer(flawed, MAX_LISTED, row);
      isFlawed[files.get(row, "spread")] = 1;
    }
    leasedAt = Math.min(leasedAt, files.get(row, "leasedAt") || Infinity);
    if (margin.state === "lost") continue;
    servers = Math.min(servers, margin.servers);
    zones = Math.min(zones, margin.zones);
    if (files.get(row, "leasedAt") === 0) unknownLeases++;
  }

  const worstHealthy = healthy.filter((row) => marginAt(row).servers === servers);
  const nearest = [...flawed, ...worstHealthy].sort(compare).map((row) => ({
    path: files.pathAt(row) || null,
    storageIndex: toBase32(files.storageIndexAt(row)),
    ...marginAt(row),
  }));
  const flawedSpreads = counts.healthy === files.size ? [] : spreads.filter((_, i) => isFlawed[i]);
  return { files: counts, servers, zones, leasedAt, unknownLeases, nearest, flawedSpreads };
}
