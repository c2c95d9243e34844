// When one scheduled backup runs, and what is known of it.

import { createHash } from "node:crypto";
import { BackgroundJob } from "../../../base/background_job.ts";
import { Backoff } from "../../../base/backoff.ts";
import { counted } from "../../../base/counted.ts";
import type { BackupConfig } from "../../../config/node_config.ts";
import { redact } from "../../../core/redact.ts";
import type { Location } from "../../tree/tree.ts";
import type { BackupStatus } from "../../upkeep/assessment/unattended.ts";
import { problemOf } from "../problem.ts";
import { type Attempt, type History, readHistory, writeHistory } from "./history.ts";
import { type BackupHost, type Outcome, runScheduled } from "./run.ts";

const MINUTE = 60_000;
/** Timers stand still while a machine sleeps, so the time of day is looked at this often. */
const LOOK_MILLISECONDS = MINUTE;
/** A clock may be corrected by this much. By more, the age of a backup is not known. */
const CLOCK_SLACK_MILLISECONDS = MINUTE;
const AFTER_FAILURE = new Backoff(10_000, 60 * MINUTE);
/** Each try adds a snapshot, and none is forgotten meanwhile. */
const AFTER_INCOMPLETE = new Backoff(15 * MINUTE);

export interface ScheduleHost extends BackupHost {
  /** The write cap that an alias has now. */
  readonly capOf: (alias: string) => Promise<string>;
}

export class ScheduledBackup extends BackgroundJob {
  readonly #config: BackupConfig;
  readonly #host: ScheduleHost;
  #history: History = {};
  /** Runs in a row that had the last one's result, since the node started. */
  #repeats = 0;
  /** By the monotonic clock. A restart is how an operator has it tried at once. */
  #retryAt = -Infinity;
  #isBackingUp = false;

  private constructor(config: BackupConfig, host: ScheduleHost) {
    super(`the backup "${config.name}"`, host);
    this.#config = config;
    this.#host = host;
  }

  static async open(config: BackupConfig, host: ScheduleHost): Promise<ScheduledBackup> {
    const backup = new ScheduledBackup(config, host);
    backup.#history = await readHistory(backup.#file, host.log);
    await backup.#target().catch(() => {});
    return backup;
  }

  get report(): BackupStatus {
    const [{ last, complete }, { name, intervalMilliseconds }] = [this.#history, this.#config];
    const now = this.#host.clock.now();
    // The next run is on time until it has had twice as long as the last one took.
    const grace = Math.max(intervalMilliseconds / 2, 2 * (complete?.milliseconds ?? 0), MINUTE);
    const age = complete ? now - complete.startedAt : 0;
    return {
      name,
      result: last?.result ?? "never-run",
      attemptedAt: last ? last.startedAt / 1000 : null,
      completeAt: complete ? complete.startedAt / 1000 : null,
      seconds: complete ? complete.milliseconds / 1000 : null,
      files: complete?.files ?? null,
      bytes: complete?.bytes ?? null,
      intervalSeconds: intervalMilliseconds / 1000,
      isOverdue: age > intervalMilliseconds + grace || age < -CLOCK_SLACK_MILLISECONDS,
      isRunning: this.#isBackingUp,
      dueAt: this.#isBackingUp ? null : (now + this.#wait) / 1000,
      retentionFailed: last?.result === "complete" && last.problems.length > 0,
      problems: last?.problems ?? [],
    };
  }

  protected override nextDelay(): number {
    return Math.min(this.#wait, LOOK_MILLISECONDS);
  }

  protected override async run(signal: AbortSignal): Promise<void> {
    const { clock } = this.#host;
    const target = this.#target();
    await target.catch(() => {});
    if (this.#wait > 0) return;
    const [startedAt, began] = [clock.now(), clock.monotonic()];
    let { complete } = this.#history;
    let last: Attempt;
    this.#isBackingUp = true;
    try {
      const outcome = await runScheduled(this.#config, await target, this.#host, signal);
      const { isComplete, files, bytes, problems } = outcome;
      if (isComplete) {
        complete = { startedAt, milliseconds: clock.monotonic() - began, files, bytes };
      }
      const result = isComplete ? "complete" : "incomplete";
      last = { result, startedAt, problems: problems.map((problem) => redact(problem)) };
      this.#logOutcome(outcome, last);
    } catch (error) {
      // What was cut short is still due at the next start.
      if (signal.aborted) return;
      last = { result: "failed", startedAt, problems: [problemOf(error)] };
      this.#host.log("error", `the backup "${this.#config.name}" failed: ${last.problems[0]}`);
    } finally {
      this.#isBackingUp = false;
    }
    if (last.result !== this.#history.last?.result) this.#repeats = 0;
    const backoff = last.result === "failed" ? AFTER_FAILURE : AFTER_INCOMPLETE;
    const rest = Math.min(backoff.delay(this.#repeats++), this.#config.intervalMilliseconds);
    this.#retryAt = clock.monotonic() + rest;
    this.#history = { ...this.#history, last, complete };
    await writeHistory(this.#file, this.#history);
  }

  get #file(): string {
    return `${this.#host.stemOf(this.#config.name)}.json`;
  }

  /** Milliseconds until the next run. */
  get #wait(): number {
    const [{ last }, { clock }] = [this.#history, this.#host];
    if (!last) return 0;
    if (last.result !== "complete") return Math.max(0, this.#retryAt - clock.monotonic());
    const age = clock.now() - last.startedAt;
    return age < -CLOCK_SLACK_MILLISECONDS
      ? 0
      : Math.max(0, this.#config.intervalMilliseconds - age);
  }

  /** What was done for another source or target counts for nothing. */
  async #target(): Promise<Location> {
    const { source, target: { alias, path } } = this.#config;
    const hashOf = (root: string) =>
      createHash("sha256").update(JSON.stringify([source, root, path])).digest("hex");
    let root = "";
    try {
      return { root: root = await this.#host.capOf(alias), path };
    } finally {
      if (this.#history.subject !== hashOf(root)) this.#history = { subject: hashOf(root) };
    }
  }

  #logOutcome({ snapshot, files, forgotten }: Outcome, { result, problems }: Attempt): void {
    const [{ log }, subject] = [this.#host, `the backup "${this.#config.name}"`];
    const made = `made ${snapshot}, of ${counted(files, "file")}`;
    const forgot = forgotten > 0 ? `, and forgot ${counted(forgotten, "snapshot")}` : "";
    log(result === "complete" ? "info" : "warning", `${subject} is ${result}: it ${made}${forgot}`);
    for (const problem of problems) log("warning", `${subject}: ${problem}`);
  }
}
