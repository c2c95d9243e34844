// What `runBackup(request): Promise<BackupResult>` of backup.ts is asked for, and what it tells.

import type { Clock } from "../../base/clock.ts";
import type { LocalFiles } from "../../base/system/local/files.ts";
import type { Content, Location, Tree } from "../tree/tree.ts";
import type { Excludes } from "./excludes.ts";
import type { OnProgress } from "./progress.ts";

export interface BackupRequest {
  readonly tree: Tree;
  /** It holds Archives and Latest, and is made if it is missing. */
  readonly target: Location;
  /** What a user types before the target's path, such as `work:`. It is for messages, so never a cap. */
  readonly rootName?: string;
  /** The absolute path of a local directory, or the one file that the snapshot is to hold. */
  readonly source: string | { readonly name: string; readonly content: Content };
  /** Of backupdb.sqlite, which several runs can share, or ":memory:". */
  readonly cachePath: string;
  readonly clock: Clock;
  readonly signal?: AbortSignal;
  /** By default, this machine's. */
  readonly files?: LocalFiles;
  readonly excludes?: Excludes;
  /** Sends, links, renews and remembers nothing. */
  readonly isDryRun?: boolean;
  readonly ignoresTimestamps?: boolean;
  /** Looks on the grid only for what has not been seen there lately. */
  readonly trustsCache?: boolean;
  readonly onEvent?: (event: BackupEvent) => void;
  readonly onProgress?: OnProgress;
}

export type Counted = "file" | "directory";

/** What the snapshot lacks or has only in part, or a weak directory on the way to it. */
export interface Warning {
  readonly type: "warning";
  readonly path: string;
  /** A whole sentence, which names the path. */
  readonly message: string;
}

/** A `path` is a local one, as in base/byte_names.ts. A `cap` is not for a log. */
export type BackupEvent =
  | Warning
  | { readonly type: "note"; readonly message: string }
  | { readonly type: "listed"; readonly files: number; readonly directories: number }
  | {
    readonly type: "checking" | "sending" | "sent" | "reused" | "recorded" | "skipped";
    readonly kind: Counted;
    readonly path: string;
    readonly cap?: string;
  };

export interface Counts {
  sent: number;
  reused: number;
  skipped: number;
  /** Looked for on the grid. */
  checked: number;
  /** Of those `sent`: unchanged here, but missing or too weak on the grid. */
  resent: number;
}

export interface BackupResult {
  /** Its name in Archives, and its read cap. A dry run has neither. */
  readonly snapshot?: string;
  readonly cap?: string;
  /** Whatever is skipped, and is not a directory, counts as a file. */
  readonly files: Readonly<Counts>;
  readonly directories: Readonly<Counts>;
  /** Symbolic links, FIFOs and devices, which are "recorded" and have no content. */
  readonly specials: number;
  /** Of all files in the snapshot, and of those sent. */
  readonly bytes: number;
  readonly bytesSent: number;
  /** How many there were. With none, the snapshot is complete. */
  readonly warnings: number;
}
