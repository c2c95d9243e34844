// The figures of scheduled backups and of drop-upload. No label or value names a file.

import { counter, gauge, type Metric } from "../stats/metrics.ts";
import type { Source } from "../stats/statistics.ts";
import { BACKUP_RESULTS, type BackupStatus } from "../upkeep/assessment/unattended.ts";
import type { DropUpload } from "./drop/drop_upload.ts";

export function backupMetrics(backups: readonly BackupStatus[]): Metric[] {
  const each = (name: string, help: string, read: (one: BackupStatus) => number | boolean | null) =>
    gauge(
      `backup_${name}`,
      help,
      backups.map((
        one,
      ) => [{ backup: one.name }, read(one) === null ? undefined : Number(read(one))]),
    );
  return [
    gauge(
      "backup_result",
      "1 for how the last run ended, and 0 for the others.",
      backups.flatMap((one) =>
        BACKUP_RESULTS.map((result) =>
          [{ backup: one.name, result }, Number(result === one.result)] as const
        )
      ),
    ),
    each(
      "last_complete_timestamp_seconds",
      "When the last complete backup began. 0 before the first.",
      (one) => one.completeAt ?? 0,
    ),
    each(
      "last_attempt_timestamp_seconds",
      "When the last run that has ended began. 0 before the first.",
      (one) => one.attemptedAt ?? 0,
    ),
    each("interval_seconds", "The configured time between backups.", (one) => one.intervalSeconds),
    each("overdue", "1 if the last complete backup is too old.", (one) => one.isOverdue),
    each("running", "1 during a run.", (one) => one.isRunning),
    each(
      "retention_failed",
      "1 if old snapshots could not be forgotten.",
      (one) => one.retentionFailed,
    ),
    each("duration_seconds", "How long the last complete backup took.", (one) => one.seconds),
    each("files", "Files in the last complete backup.", (one) => one.files),
    each("size_bytes", "The size of those files.", (one) => one.bytes),
  ];
}

export function dropUploadStatistics(drop: DropUpload): Source {
  const { counts } = drop;
  return {
    // As Tahoe-LAFS 1.9 has them: among the counters, though two of them can fall.
    counters: () => ({
      "drop_upload.dirs_monitored": drop.watches,
      "drop_upload.files_queued": drop.report.waiting,
      "drop_upload.files_uploaded": counts.uploaded,
      "drop_upload.files_failed": counts.failed,
      "drop_upload.files_disappeared": counts.disappeared,
    }),
    metrics() {
      const { state, waiting, failing, longestWaitSeconds } = drop.report;
      return [
        gauge(
          "drop_upload_blocked",
          "1 if its folder or its cap cannot be used.",
          Number(state === "blocked"),
        ),
        gauge(
          "drop_upload_polling",
          "1 if some folder cannot be watched.",
          Number(state === "polling"),
        ),
        gauge("drop_upload_waiting", "Files and folders that are not on the grid yet.", waiting),
        gauge("drop_upload_failing", "Files and folders whose last try failed.", failing),
        gauge(
          "drop_upload_longest_wait_seconds",
          "How long the oldest of those has waited.",
          longestWaitSeconds,
        ),
        counter(
          "drop_upload_files_total",
          "Files stored, tries that failed, and files that went before they were stored.",
          Object.entries(counts).map(([outcome, count]) => [{ outcome }, count]),
        ),
      ];
    },
  };
}
