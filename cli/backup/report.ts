// What a backup says, in Python's words where it has them: scripts read these lines.

import { spelledOut } from "../../base/byte_names.ts";
import { quoted, quotedIfNeeded } from "../../base/quoting.ts";
import type { BackupEvent, BackupResult, Counts } from "../../node/backup/request.ts";
import { formatSize } from "../terminal/progress.ts";
import { RunProgress } from "../terminal/run_progress.ts";

/** Lines are written together, since there is one for every file. */
const FLUSH_MILLISECONDS = 20;
/** In the JSON. All of them are counted, and go to stderr. */
const MAX_LISTED_WARNINGS = 1000;

interface Style {
  readonly quiet?: boolean;
  readonly verbose?: boolean;
  readonly json?: boolean;
  readonly isDryRun?: boolean;
}

export class Report implements Disposable {
  readonly progress: RunProgress;
  readonly #style: Style;
  /** A terminal has the bar instead. */
  readonly #logsProgress: boolean;
  readonly #started = performance.now();
  readonly #lines: string[] = [];
  readonly #warnings: { path: string; message: string }[] = [];
  #timer?: ReturnType<typeof setTimeout>;
  #done = 0;
  #total?: number;

  constructor({ quiet, verbose, json, isDryRun }: Style) {
    this.#style = { quiet: quiet && !verbose, verbose: verbose && !json, json, isDryRun };
    this.#logsProgress = !this.#style.quiet && !json && !isDryRun && !Deno.stdout.isTerminal();
    this.progress = new RunProgress(Boolean(quiet || this.#style.verbose));
  }

  readonly onEvent = (event: BackupEvent): void => {
    switch (event.type) {
      case "listed":
        this.#total = this.#done + event.files + event.directories;
        return;
      case "note":
        return this.#warn(`NOTE: ${event.message}`);
      case "warning":
        if (this.#warnings.length < MAX_LISTED_WARNINGS) {
          this.#warnings.push({ path: spelledOut(event.path), message: event.message });
        }
        return this.#warn(`WARNING: ${event.message}`);
    }
    const detail = this.#style.verbose && detailOf(event, this.#style.isDryRun);
    if (detail) this.#say(detail);
    if (event.type === "checking" || event.type === "sending") return;
    this.#done++;
    if (!this.#logsProgress || this.#total === undefined) return;
    const [hours, minutes, seconds] = this.#elapsed();
    this.#say(
      `Backing up ${this.#done}/${this.#total}... ${hours}h ${minutes}m ${seconds}s elapsed...`,
    );
  };

  /** What is left to print at the end. */
  summary(result: BackupResult): string[] {
    this[Symbol.dispose]();
    const [{ quiet, verbose, json, isDryRun }, { files, directories }] = [this.#style, result];
    if (json) return [JSON.stringify(this.#json(result), null, 2)];
    const resent = files.resent + directories.resent;
    if (resent > 0) {
      console.error(
        `NOTE: ${resent} unchanged files and directories were missing or too weak on the grid,` +
          ` and ${isDryRun ? "would be" : "were"} sent again`,
      );
    }
    const be = isDryRun ? "would be " : "";
    const time = this.#elapsed().map((part, i) => String(part).padStart(i ? 2 : 1, "0")).join(":");
    return [
      !quiet &&
      ` ${files.sent} files ${be}uploaded (${files.reused} reused), ${files.skipped} files skipped,` +
        ` ${directories.sent} directories ${be}created (${directories.reused} reused),` +
        ` ${directories.skipped} directories skipped`,
      verbose && ` ${files.checked} files checked, ${directories.checked} directories checked`,
      isDryRun
        ? ` dry run done: ${formatSize(result.bytesSent)} would be sent, and nothing was changed`
        : ` backup done, elapsed time: ${time}`,
    ].filter((line) => typeof line === "string");
  }

  [Symbol.dispose](): void {
    this.progress[Symbol.dispose]();
    this.#flush();
  }

  #json(result: BackupResult): unknown {
    const named = ({ sent, reused, skipped, checked, resent }: Counts): unknown => {
      return { sent, reused, skipped, checked, sentAgain: resent };
    };
    return {
      snapshot: result.snapshot ?? null,
      dryRun: Boolean(this.#style.isDryRun),
      isComplete: result.warnings === 0,
      files: named(result.files),
      directories: named(result.directories),
      linksAndSpecialFiles: result.specials,
      bytes: result.bytes,
      bytesSent: result.bytesSent,
      seconds: Math.round(performance.now() - this.#started) / 1000,
      warningCount: result.warnings,
      warnings: this.#warnings,
    };
  }

  #say(line: string): void {
    this.#lines.push(line);
    this.#timer ??= setTimeout(() => this.#flush(), FLUSH_MILLISECONDS);
  }

  #warn(line: string): void {
    this.#flush();
    this.progress.warn(line);
  }

  #flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#lines.length > 0) console.log("%s", this.#lines.splice(0).join("\n"));
  }

  #elapsed(): number[] {
    const seconds = (performance.now() - this.#started) / 1000;
    return [seconds / 3600, seconds / 60 % 60, seconds % 60].map(Math.floor);
  }
}

function detailOf(
  { type, kind, path, cap }: Extract<BackupEvent, { kind: unknown }>,
  isDryRun?: boolean,
): string | undefined {
  const name = quoted(path);
  if (type === "checking") return `checking ${name}`;
  if (type === "recorded") return `recording ${name}`;
  if (kind === "directory") {
    if (type === "reused") return ` re-using old directory for ${name}`;
    if (type === "sending") {
      return ` ${isDryRun ? "would create" : "creating"} directory for ${name}`;
    }
  } else if (type === "reused") return `skipping ${name}..`;
  else if (type === "sending") return isDryRun ? `would upload ${name}` : `uploading ${name}..`;
  else if (cap) return ` ${quotedIfNeeded(path)} -> ${cap}`;
}
