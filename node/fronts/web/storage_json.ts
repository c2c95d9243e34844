// `/storage?t=json`, in Python's shape. One census stands for both of Python's crawlers.

import type { ExpiryConfig } from "../../../config/node_config.ts";
import type { Census, CensusTotals } from "../../storage/disk/crawl/census.ts";
import { type KindTotals, VERDICTS } from "../../storage/disk/crawl/expiry.ts";
import type { ShareKind } from "../../storage/storage.ts";

type Json = Record<string, unknown>;

const DAY_SECONDS = 86_400;
const SPACE_FIELDS = [["buckets", "buckets"], ["shares", "shares"], ["sharebytes", "bytes"], [
  "diskbytes",
  "bytes",
]] as const;

export function storageJson(stats: Json, census: Census, expiry: ExpiryConfig, now: number): Json {
  const { state: { earlier = [], last, current }, status: { progress = 0 }, nextCycleAt } = census;
  const position = {
    version: 1,
    "last-cycle-finished": last?.number ?? null,
    "current-cycle": current?.number ?? null,
    "current-cycle-start-time": (current ?? last) ? (current ?? last)!.startedAt / 1000 : null,
    "last-complete-prefix": current?.position.slice(0, 2) || null,
    "last-complete-bucket": current?.position || null,
  };
  const history = earlier.concat(last ?? []).map(({ number, startedAt, finishedAt, totals }) => [
    number,
    {
      "cycle-start-finish-times": [startedAt / 1000, finishedAt / 1000],
      ...leasesJson(totals, expiry),
    },
  ]);
  const estimate = (factor: number): Json | undefined =>
    current && { "space-recovered": spaceJson(current.totals, progress > 0 ? factor : null) };
  return {
    stats,
    "bucket-counter": { ...position, "last-complete-bucket-count": last?.totals.buckets ?? null },
    "lease-checker": {
      ...position,
      history: Object.fromEntries(history),
      "cycle-to-date": current && leasesJson(current.totals, expiry),
      "estimated-remaining-cycle": estimate(1 / progress - 1),
      "estimated-current-cycle": estimate(1 / progress),
    },
    "lease-checker-progress": {
      "cycle-in-progress": current !== undefined,
      "estimated-time-per-cycle": last ? (last.finishedAt - last.startedAt) / 1000 : null,
      ...current ? { "cycle-complete-percentage": 100 * progress } : {
        "next-crawl-time": nextCycleAt === undefined ? null : nextCycleAt / 1000,
        "remaining-wait-time": nextCycleAt === undefined ? null : (nextCycleAt - now) / 1000,
      },
    },
    census: last?.totals ?? null,
  };
}

function leasesJson(totals: CensusTotals, expiry: ExpiryConfig): Json {
  const { enabled, leaseSeconds = null, cutoffSeconds = null, kinds } = expiry;
  const mode = cutoffSeconds === null ? "age" : "cutoff-date";
  return {
    "expiration-enabled": enabled,
    "configured-expiration-mode": [mode, leaseSeconds, cutoffSeconds, kinds],
    "lease-age-histogram": totals.leasesByAge.flatMap((count, day) =>
      count > 0 ? [[day * DAY_SECONDS, (day + 1) * DAY_SECONDS, count]] : []
    ),
    "leases-per-share-histogram": totals.sharesByLeases,
    "corrupt-shares": totals.damagedShares,
    "space-recovered": spaceJson(totals, 1),
  };
}

/** A `factor` of null gives every figure as unknown. */
function spaceJson(totals: CensusTotals, factor: number | null): Json {
  // What was examined is what is still there, and what was deleted.
  const groups: [string, Record<ShareKind, KindTotals>[]][] = [
    ["examined", [totals, totals.expiry.actual]],
  ];
  for (const verdict of VERDICTS) groups.push([verdict, [totals.expiry[verdict]]]);
  const figures: Json = {};
  for (const [group, parts] of groups) {
    for (const [name, field] of SPACE_FIELDS) {
      const [immutable, mutable] = (["immutable", "mutable"] as const)
        .map((kind) => parts.reduce((sum, part) => sum + part[kind][field], 0));
      const sums = { "": immutable + mutable, "-immutable": immutable, "-mutable": mutable };
      for (const [suffix, sum] of Object.entries(sums)) {
        figures[`${group}-${name}${suffix}`] = factor === null ? null : factor * sum;
      }
    }
  }
  return figures;
}
