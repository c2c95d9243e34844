// What a backup says, in Python's words where it has them: scripts read these lines.

import type { Omission } from "../copy/local_tree.ts";
import { Meter } from "../copy/meter.ts";
import type { Totals } from "../copy/tree.ts";
import { quoted } from "../terminal/quoting.ts";

type Kind = "file" | "directory";

export class Report implements Disposable {
  readonly meter: Meter;
  readonly #quiet: boolean;
  readonly #verbose: boolean;
  /** A terminal has the bar instead. */
  readonly #logsProgress: boolean;
  readonly #started = performance.now();
  readonly #counts = {
    file: { sent: 0, reused: 0, skipped: 0, checked: 0 },
    directory: { sent: 0, reused: 0, skipped: 0, checked: 0 },
  };
  #done = 0;
  #total?: number;

  constructor({ quiet = false, verbose = false }) {
    this.#quiet = quiet && !verbose;
    this.#verbose = verbose;
    this.#logsProgress = !this.#quiet && !Deno.stdout.isTerminal();
    this.meter = new Meter(quiet || verbose);
  }

  get isComplete(): boolean {
    return this.#counts.file.skipped + this.#counts.directory.skipped === 0;
  }

  start(totals: Totals): void {
    this.#total = this.#done + totals.files + totals.directories;
    this.meter.start(totals);
  }

  detail(line: string): void {
    if (this.#verbose) console.log(line);
  }

  checking(kind: Kind, path: string): void {
    this.#counts[kind].checked++;
    this.detail(`checking ${quoted(path)}`);
  }

  count(kind: Kind, outcome: "sent" | "reused" | "skipped"): void {
    this.#counts[kind][outcome]++;
    this.#done++;
    if (!this.#logsProgress || this.#total === undefined) return;
    const [hours, minutes, seconds] = this.#elapsed();
    console.log(
      `Backing up ${this.#done}/${this.#total}... ${hours}h ${minutes}m ${seconds}s elapsed...`,
    );
  }

  omit({ path, isDirectory, cause, reason }: Omission): void {
    const kind = isDirectory ? "directory" : "file";
    const warning = cause === "denied"
      ? `permission denied on ${kind} ${quoted(path)}`
      : cause === "other"
      ? `cannot backup ${kind} ${quoted(path)}: ${reason}`
      : `cannot backup ${cause} ${quoted(path)}`;
    this.meter.warn(`WARNING: ${warning}`);
    this.count(kind, "skipped");
  }

  finish(): void {
    this.meter[Symbol.dispose]();
    const { file, directory } = this.#counts;
    if (!this.#quiet) {
      console.log(
        ` ${file.sent} files uploaded (${file.reused} reused), ${file.skipped} files skipped,` +
          ` ${directory.sent} directories created (${directory.reused} reused),` +
          ` ${directory.skipped} directories skipped`,
      );
    }
    this.detail(` ${file.checked} files checked, ${directory.checked} directories checked`);
    const time = this.#elapsed().map((part, i) => String(part).padStart(i ? 2 : 1, "0")).join(":");
    console.log(` backup done, elapsed time: ${time}`);
  }

  [Symbol.dispose](): void {
    this.meter[Symbol.dispose]();
  }

  #elapsed(): number[] {
    const seconds = (performance.now() - this.#started) / 1000;
    return [seconds / 3600, seconds / 60 % 60, seconds % 60].map(Math.floor);
  }
}
