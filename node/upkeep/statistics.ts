import type { Debts } from "../files/ledger/debts.ts";
import { counter, gauge, type Metric } from "../stats/metrics.ts";
import type { Upkeep } from "./upkeep.ts";

export function debtMetrics({ thinCount, unlisted }: Debts): Metric[] {
  return [
    gauge("thin_writes", "Files that were written thinly, and wait for servers.", thinCount),
    counter("thin_writes_unlisted_total", "Thin writes that were too many to remember.", unlisted),
  ];
}

/** Of the last round that finished: one under way has seen only some of the files. */
export function upkeepMetrics({ lastReport: last }: Upkeep, interval: number): Metric[] {
  const states = ["healthy", "degraded", "lost"] as const;
  return [
    gauge(
      "upkeep_files",
      "Files and directories, by their state after the last round.",
      states.map((state) => [{ state }, last?.[state]] as const),
    ),
    gauge(
      "upkeep_worst_margin",
      "Servers that the worst readable file can still lose.",
      last?.worstMargin,
    ),
    gauge("upkeep_repaired_files", "Files that the last round repaired.", last?.repaired),
    gauge(
      "upkeep_corrupt_shares",
      "Corrupt shares that are still on servers.",
      last?.corruptShares,
    ),
    gauge(
      "upkeep_problems",
      "What the last round could not read, renew or repair.",
      last?.problems.length,
    ),
    gauge("upkeep_interval_seconds", "The configured time between rounds.", interval / 1000),
    gauge(
      "upkeep_last_finished_timestamp_seconds",
      "When the last round ended. 0 before the first.",
      (last?.finishedAt ?? 0) / 1000,
    ),
  ];
}
