// `/storage?t=json`, in Python's shape. One census stands for both of Python's crawlers.

import type { Census, CensusTotals } from "../storage/disk/census.ts";

type Json = Record<string, unknown>;

const DAY_SECONDS = 86_400;

export function storageJson(stats: Json, census: Census, now: number): Json {
  const { state: { last, current }, progress = 0, nextCycleAt } = census;
  const position = {
    version: 1,
    "last-cycle-finished": last?.number ?? null,
    "current-cycle": current?.number ?? null,
    "current-cycle-start-time": (current ?? last) ? (current ?? last)!.startedAt / 1000 : null,
    "last-complete-prefix": current?.position.slice(0, 2) || null,
    "last-complete-bucket": current?.position || null,
  };
  const history = last && {
    [last.number]: {
      "cycle-start-finish-times": [last.startedAt / 1000, last.finishedAt / 1000],
      ...leasesJson(last.totals),
    },
  };
  return {
    stats,
    "bucket-counter": { ...position, "last-complete-bucket-count": last?.totals.buckets ?? null },
    "lease-checker": {
      ...position,
      history: history ?? {},
      "cycle-to-date": current && leasesJson(current.totals),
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

function leasesJson(totals: CensusTotals): Json {
  const names = [["buckets", "buckets"], ["shares", "shares"], ["sharebytes", "bytes"]] as const;
  const examined = names.flatMap(([name, field]) => [
    [`examined-${name}`, totals.immutable[field] + totals.mutable[field]],
    [`examined-${name}-immutable`, totals.immutable[field]],
    [`examined-${name}-mutable`, totals.mutable[field]],
  ]);
  return {
    "lease-age-histogram": totals.leasesByAge.flatMap((count, day) =>
      count > 0 ? [[day * DAY_SECONDS, (day + 1) * DAY_SECONDS, count]] : []
    ),
    "leases-per-share-histogram": totals.sharesByLeases,
    "space-recovered": Object.fromEntries(examined),
  };
}
