// What a gateway stores by itself, as part of its assessment. Times are in seconds since 1970.

export const BACKUP_RESULTS = ["complete", "incomplete", "failed", "never-run"] as const;

export interface Unattended {
  /** Absent when the gateway has none. */
  readonly backups?: readonly BackupStatus[];
  /** Absent when it is off. */
  readonly dropUpload?: DropUploadStatus;
}

export interface BackupStatus {
  readonly name: string;
  /** Of the last run that came to an end. */
  readonly result: typeof BACKUP_RESULTS[number];
  /** When that run began. */
  readonly attemptedAt: number | null;
  /** When the last complete one began. It alone has the next three figures. */
  readonly completeAt: number | null;
  readonly seconds: number | null;
  readonly files: number | null;
  readonly bytes: number | null;
  readonly intervalSeconds: number;
  readonly isOverdue: boolean;
  readonly isRunning: boolean;
  /** Null during a run. */
  readonly dueAt: number | null;
  /** The last backup was complete, and old snapshots could not be forgotten. */
  readonly retentionFailed: boolean;
  /** What went wrong in the last run. They name files. */
  readonly problems: readonly string[];
}

export interface DropUploadStatus {
  /** "blocked" is for a folder or a cap that cannot be used. */
  readonly state: "starting" | "watching" | "polling" | "blocked";
  /** Files and folders that are not on the grid yet. */
  readonly waiting: number;
  /** Of those, the ones that were tried in vain; and folders that cannot be listed. */
  readonly failing: number;
  readonly longestWaitSeconds: number;
  /** Files, since the node started. */
  readonly uploaded: number;
  /** They name files. */
  readonly problems: readonly string[];
}

export function unattendedWithoutNames({ backups, dropUpload }: Unattended): Unattended {
  return {
    ...backups && { backups: backups.map((backup) => ({ ...backup, problems: [] })) },
    ...dropUpload && { dropUpload: { ...dropUpload, problems: [] } },
  };
}
