// Counts what a backup does, and tells whoever asked for it.

import { messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import { quoted } from "../../../base/quoting.ts";
import type { BackupEvent, BackupRequest, BackupResult, Counted, Counts } from "../request.ts";
import { isLiteral } from "./cache.ts";
import { TextList } from "./text_list.ts";

/** Why one entry is left out, while the backup goes on. */
export class Unsavable extends Error {}

export class Tally {
  /** All that this run has stored on the grid. */
  readonly sentCaps: TextList = new TextList();
  readonly #listener: Pick<BackupRequest, "onEvent" | "onProgress">;
  readonly #counts: Record<Counted, Counts> = { file: noCounts(), directory: noCounts() };
  readonly #found = { file: 0, directory: 0, bytes: 0 };
  readonly #done = { files: 0, bytes: 0 };
  readonly #totals = { specials: 0, bytes: 0, bytesSent: 0, warnings: 0 };
  #stage: "listing" | "saving" | "streaming" = "listing";

  constructor(listener: Pick<BackupRequest, "onEvent" | "onProgress">) {
    this.#listener = listener;
  }

  get result(): BackupResult {
    return { files: this.#counts.file, directories: this.#counts.directory, ...this.#totals };
  }

  tell(event: BackupEvent): void {
    this.#listener.onEvent?.(event);
  }

  note(message: string): void {
    this.tell({ type: "note", message });
  }

  warn(path: string, message: string): void {
    this.#totals.warnings++;
    this.tell({ type: "warning", path, message });
  }

  found(kind: Counted, size = 0): void {
    this.#found[kind]++;
    this.#found.bytes += size;
    this.#show();
  }

  /** A stream's size is not known. */
  start(stage: "saving" | "streaming"): void {
    this.#stage = stage;
    this.tell({ type: "listed", files: this.#found.file, directories: this.#found.directory });
    this.#show();
  }

  /** Counts one listed file. Its size is counted in full on disposal, however much of it was read. */
  meter(size?: number): { advance(bytes: number): void } & Disposable {
    let left = size ?? Infinity;
    const advance = (bytes: number): void => {
      this.#done.bytes += Math.min(bytes, left);
      left -= Math.min(bytes, left);
      this.#show();
    };
    return {
      advance,
      [Symbol.dispose]: () => {
        this.#done.files++;
        advance(size ?? 0);
      },
    };
  }

  checking(kind: Counted, path: string): void {
    this.#counts[kind].checked++;
    this.tell({ type: "checking", kind, path });
  }

  sent(
    kind: Counted,
    path: string,
    sent: { cap?: string; size?: number; isAgain?: boolean },
  ): void {
    const { cap, size = 0, isAgain } = sent;
    this.#counts[kind].sent++;
    if (cap && !isLiteral(cap)) this.sentCaps.add(cap);
    if (isAgain) this.#counts[kind].resent++;
    this.#totals.bytes += size;
    this.#totals.bytesSent += size;
    this.tell({ type: "sent", kind, path, cap });
  }

  reused(kind: Counted, path: string, size = 0): void {
    this.#counts[kind].reused++;
    this.#totals.bytes += size;
    this.tell({ type: "reused", kind, path });
  }

  recorded(path: string): void {
    this.#totals.specials++;
    this.tell({ type: "recorded", kind: "file", path });
  }

  /** Throws `error` unless it is one entry's alone. */
  omit(kind: Counted, path: string, error: unknown): void {
    if (!isLocalFault(error)) throw error;
    const code = systemCodeOf(error);
    const reason = code === "ENOENT" ? "it vanished" : messageOf(error);
    this.warn(
      path,
      code === "EACCES" || code === "EPERM"
        ? `permission denied on ${kind} ${quoted(path)}`
        : `cannot backup ${kind} ${quoted(path)}: ${reason}`,
    );
    this.#counts[kind].skipped++;
    this.tell({ type: "skipped", kind, path });
  }

  #show(): void {
    const { file: totalFiles, bytes: totalBytes } = this.#found;
    this.#listener.onProgress?.(
      this.#stage === "listing" ? { stage: "listing files", files: totalFiles, bytes: 0 } : {
        stage: "backing up",
        ...this.#done,
        totalFiles,
        totalBytes: this.#stage === "saving" ? totalBytes : undefined,
      },
    );
  }
}

export function isLocalFault(error: unknown): boolean {
  return error instanceof Unsavable || systemCodeOf(error) !== undefined;
}

/** For `.catch`: a system's error on the way to the grid must not pass for one file's. */
export function blameGrid(cause: unknown): never {
  throw isLocalFault(cause) ? new TahoeError("io", messageOf(cause), { cause }) : cause;
}

function noCounts(): Counts {
  return { sent: 0, reused: 0, skipped: 0, checked: 0, resent: 0 };
}
