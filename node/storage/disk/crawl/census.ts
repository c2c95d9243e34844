// The crawl that counts a server's shares and leases, and brings each bucket to expiry.

import { join } from "node:path";
import type { Clock } from "../../../../base/clock.ts";
import { LEASE_SECONDS } from "../../../../core/containers/lease.ts";
import { isKind } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import type { ShareKind } from "../../storage.ts";
import { Crawler, type CrawlJob } from "./crawler.ts";
import {
  type Expiry,
  type ExpiryTotals,
  type KindTotals,
  type LeasedShare,
  VERDICTS,
} from "./expiry.ts";
import { readImmutableLeases, readMutableLeases } from "../share_file.ts";
import type { DiskStore } from "../store.ts";
import type { ShareTree } from "../tree.ts";

const DAY_SECONDS = 86_400;
export const LEASE_DAYS = LEASE_SECONDS / DAY_SECONDS;
const REST_MILLISECONDS = 3_600_000;
const DUTY = 0.1;
const MAX_DAMAGED_LISTED = 100;

export interface CensusTotals extends Record<ShareKind, KindTotals> {
  /** Those that hold a share, damaged or not. */
  buckets: number;
  /** Files that are named like shares and cannot be read as such. */
  damaged: number;
  /** The first of those. */
  readonly damagedShares: [bucket: string, shareNumber: number][];
  leases: number;
  /** By whole days since renewal. The last, at `LEASE_DAYS`, holds all that have run out. */
  readonly leasesByAge: number[];
  /** How many shares have each number of leases. */
  readonly sharesByLeases: Record<string, number>;
  /** Shares with no lease that still runs. */
  readonly lapsed: { shares: number; bytes: number };
  /** What expiry deleted is here, and in none of the other figures. */
  readonly expiry: ExpiryTotals;
}

export type Census = Crawler<CensusTotals>;

export function startCensus(
  store: DiskStore,
  directory: string,
  clock: Clock,
  log: Log,
  expiry: Expiry,
): Census {
  const stateFile = join(directory, "census.json");
  const pace = { restMilliseconds: REST_MILLISECONDS, duty: DUTY };
  return new Crawler(censusJob(store, clock, expiry), { store, stateFile, ...pace, clock, log })
    .start();
}

/** Call it within `store.inspect`. */
async function leasedSharesIn(
  tree: ShareTree,
  bucket: string,
): Promise<{ shares: LeasedShare[]; damaged: number[] }> {
  const content = await tree.survey(bucket);
  const found = { shares: [] as LeasedShare[], damaged: [...content.unusable.keys()] };
  for (const [shareNumber, header] of content.shares) {
    using file = await tree.disk.open(tree.pathOf(bucket, shareNumber), "read");
    try {
      const leases = header.kind === "mutable"
        ? await readMutableLeases(file, header)
        : await readImmutableLeases(file, header);
      const held = leases.filter(({ owner }) => header.kind === "immutable" || owner !== 0);
      found.shares.push({ shareNumber, kind: header.kind, length: header.length, leases: held });
    } catch (error) {
      if (!isKind(error, "corrupt")) throw error;
      found.damaged.push(shareNumber);
    }
  }
  return found;
}

function censusJob(store: DiskStore, clock: Clock, expiry: Expiry): CrawlJob<CensusTotals> {
  const byKind = (): Record<ShareKind, KindTotals> => ({
    immutable: { buckets: 0, shares: 0, bytes: 0 },
    mutable: { buckets: 0, shares: 0, bytes: 0 },
  });
  return {
    emptyTotals: () => ({
      buckets: 0,
      ...byKind(),
      damaged: 0,
      damagedShares: [],
      leases: 0,
      leasesByAge: new Array(LEASE_DAYS + 1).fill(0),
      sharesByLeases: {},
      lapsed: { shares: 0, bytes: 0 },
      expiry: { original: byKind(), configured: byKind(), actual: byKind() },
    }),
    async visit(storageIndex, totals, signal) {
      const found = await store.inspect(storageIndex, async (tree, bucket) => {
        const content = await leasedSharesIn(tree, bucket);
        const verdicts = await expiry.sweep(tree, bucket, content.shares);
        await store.marks.confirm(bucket);
        return { ...content, bucket, verdicts };
      }, signal);
      const { bucket, damaged, verdicts } = found;
      for (const verdict of VERDICTS) {
        const [sum, judged] = [totals.expiry[verdict], verdicts[verdict]];
        for (const { kind, length } of judged) {
          sum[kind].shares++;
          sum[kind].bytes += length;
        }
        const isAll = judged.length === found.shares.length + damaged.length;
        if (isAll && judged.length > 0) sum[judged[0].kind].buckets++;
      }
      const shares = found.shares.filter((share) => !verdicts.actual.includes(share));
      if (shares.length + damaged.length > 0) totals.buckets++;
      if (shares.length > 0) totals[shares[0].kind].buckets++;
      for (const shareNumber of damaged) {
        if (totals.damaged++ < MAX_DAMAGED_LISTED) totals.damagedShares.push([bucket, shareNumber]);
      }
      for (const share of shares) count(share, totals, clock.now() / 1000);
    },
  };
}

function count({ kind, length, leases }: LeasedShare, totals: CensusTotals, now: number): void {
  totals[kind].shares++;
  totals[kind].bytes += length;
  totals.leases += leases.length;
  totals.sharesByLeases[leases.length] = (totals.sharesByLeases[leases.length] ?? 0) + 1;
  for (const { expiry } of leases) {
    const days = Math.floor((now - (expiry - LEASE_SECONDS)) / DAY_SECONDS);
    totals.leasesByAge[Math.max(0, Math.min(days, LEASE_DAYS))]++;
  }
  if (leases.some(({ expiry }) => expiry > now)) return;
  totals.lapsed.shares++;
  totals.lapsed.bytes += length;
}
