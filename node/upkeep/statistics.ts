import type { Debts } from "../files/ledger/debts.ts";
import { counter, gauge, type Metric } from "../stats/metrics.ts";
import { type Assessment, OVERALL_VERDICTS, TROUBLES } from "./assessment/assessment.ts";
import { MAX_LISTED } from "./journal.ts";
import type { Upkeep } from "./upkeep.ts";

export function debtMetrics({ thinCount, unlisted }: Debts): Metric[] {
  return [
    gauge("thin_writes", "Files that were written thinly, and wait for servers.", thinCount),
    counter("thin_writes_unlisted_total", "Thin writes that were too many to remember.", unlisted),
  ];
}

export function healthMetrics(assessment: Assessment): Metric[] {
  const { verdict: now, canLose, leases, checkedAt, servers } = assessment;
  return [
    gauge(
      "health",
      "1 for the verdict that `tahoe health` gives, and 0 for the others.",
      OVERALL_VERDICTS.map((verdict) => [{ verdict }, Number(verdict === now)] as const),
    ),
    gauge(
      "health_zone_margin",
      "Zones that the worst readable file can still lose.",
      canLose.zones ?? undefined,
    ),
    gauge(
      "health_lease_expiry_timestamp_seconds",
      "When the first lease runs out, on the server whose leases are shortest.",
      leases.earliestExpiry ?? undefined,
    ),
    gauge(
      "health_checked_timestamp_seconds",
      "When the last check of all files began. 0 before the first.",
      checkedAt ?? 0,
    ),
    gauge(
      "health_servers",
      "Servers that are in some trouble.",
      TROUBLES.map((trouble) => {
        return [{ trouble }, servers.troubled.filter((one) => one.trouble === trouble).length];
      }),
    ),
  ];
}

export function upkeepMetrics(upkeep: Upkeep, assessment: Assessment): Metric[] {
  const [{ lastReport: last, intervalMilliseconds: interval }, { files, canLose }] = [
    upkeep,
    assessment,
  ];
  const states = ["healthy", "degraded", "lost"] as const;
  return [
    gauge(
      "upkeep_files",
      "Files and directories, by their state with the servers that answer now.",
      states.map((state) => [{ state }, files[state]] as const),
    ),
    gauge(
      "upkeep_worst_margin",
      "Servers that the worst readable file can still lose.",
      canLose.servers ?? undefined,
    ),
    gauge("upkeep_repaired_files", "Files that the last round repaired.", last?.repaired),
    gauge(
      "upkeep_corrupt_shares",
      "Corrupt shares that are still on servers.",
      upkeep.corruptShares,
    ),
    gauge(
      "upkeep_problems",
      "What the last round, or a check since, could not read, renew or repair.",
      problemsOf(upkeep, assessment).length,
    ),
    gauge("upkeep_interval_seconds", "The configured time between rounds.", interval / 1000),
    gauge(
      "upkeep_last_finished_timestamp_seconds",
      "When the last round ended. 0 before the first.",
      (last?.finishedAt ?? 0) / 1000,
    ),
  ];
}

/** Of the last round, of the one under way, and of any other check. */
export function problemsOf(upkeep: Upkeep, { problems }: Assessment): string[] {
  return [...new Set([...problems, ...upkeep.problems])].slice(0, MAX_LISTED);
}
