// Keeps trees of files alive: each round renews leases, checks, verifies a sample, and then repairs.

import { toBase32 } from "../../core/base32.ts";
import { viewOf } from "../../core/bytes.ts";
import type { Cap, ChkCap, MutableCap } from "../../core/caps.ts";
import { sleep } from "../../core/clock.ts";
import { messageOf } from "../../core/errors.ts";
import type { Context } from "../files/context.ts";
import { walk } from "../files/directory/walk.ts";
import { happinessOf } from "../grid/happiness.ts";
import { checkFile } from "./check.ts";
import { type CheckOptions, type Health, isHealthy, isRecoverable, marginOf } from "./health.ts";
import { type Finding, type Journal, MAX_LISTED, type Report, reportOf } from "./journal.ts";
import { pacer } from "./pacer.ts";
import { checkAndRepair } from "./repair.ts";

/** Checks are round trips more than bytes, so several run at once. */
const CHECKS_AT_ONCE = 4;
const OUTAGE_POLL_MILLISECONDS = 10_000;
/** A round with failures is followed by another after this long, if that is sooner than usual. */
const RETRY_MILLISECONDS = 3_600_000;

export interface Root {
  /** For reports, which never show the cap. */
  readonly name: string;
  /** Absent if the name stands for nothing at the moment. */
  readonly cap?: Cap;
}

export interface UpkeepOptions {
  /** Asked at the start of each round. */
  readonly roots: () => readonly Root[] | Promise<readonly Root[]>;
  readonly journal: Journal;
  /** Each file is verified in one round of this many. 0 is never. */
  readonly verifyEvery: number;
  /** How long a server may be away before its shares are rebuilt elsewhere. */
  readonly outageMilliseconds: number;
  readonly bytesPerSecond?: number;
}

export type Phase = "resting" | "checking" | "waiting out an outage" | "repairing";

interface Patient {
  readonly cap: ChkCap | MutableCap;
  readonly finding: Finding;
}

export class Upkeep {
  phase: Phase = "resting";
  /** When the next round starts, while resting. */
  dueAt?: number;
  readonly #context: Context;
  readonly #options: UpkeepOptions;
  #problems: string[] = [];

  constructor(context: Context, options: UpkeepOptions) {
    this.#context = context;
    this.#options = options;
  }

  /** Of the round under way, or of the last while resting. */
  get progress(): Report {
    return reportOf(this.#options.journal, this.#problems);
  }

  get lastReport(): Report | undefined {
    return this.#options.journal.last;
  }

  /** Starts a round every `interval` until `signal`, counting from the last before a restart. */
  async run(interval: number, signal: AbortSignal): Promise<void> {
    const { clock, log } = this.#context;
    const { journal } = this.#options;
    const retry = Math.min(interval, RETRY_MILLISECONDS);
    for (let notBefore = 0; !signal.aborted;) {
      try {
        const { last } = journal;
        const isSound = last && last.lost + last.problems.length === 0;
        const due = !last || journal.isOpen
          ? 0
          : Math.min(last.startedAt + interval, isSound ? Infinity : last.finishedAt! + retry);
        // A clock that was set back must not put the round off.
        this.dueAt = Math.min(Math.max(due, notBefore, clock.now()), clock.now() + interval);
        await sleep(clock, this.dueAt - clock.now(), signal);
        const { healthy, degraded, lost, repaired, problems } = await this.runRound(signal);
        const counts =
          `${healthy} healthy, ${degraded} degraded, ${lost} lost, ${repaired} repaired`;
        log(degraded + lost + problems.length > 0 ? "warning" : "info", `upkeep: ${counts}`);
      } catch (error) {
        if (!signal.aborted) log("error", `upkeep stopped short: ${messageOf(error)}`);
        notBefore = clock.now() + retry;
      }
    }
  }

  /** Finishes the round that the journal has open, or does a new one. */
  async runRound(signal?: AbortSignal): Promise<Report> {
    const { clock } = this.#context;
    const { journal, bytesPerSecond } = this.#options;
    const options = {
      signal,
      pace: bytesPerSecond ? pacer(clock, bytesPerSecond, signal) : undefined,
    };
    this.#problems = [];
    this.dueAt = undefined;
    try {
      if (!journal.isOpen) await journal.begin(clock.now());
      this.phase = "checking";
      const patients = await this.#checkAll(options);
      this.phase = "waiting out an outage";
      if (patients.length > 0) await this.#waitOutOutage(signal);
      this.phase = "repairing";
      for (const patient of patients.sort((a, b) => a.finding.margin - b.finding.margin)) {
        await this.#repair(patient, options);
      }
      const report = { ...this.progress, finishedAt: clock.now() };
      await journal.finish(report);
      return report;
    } finally {
      this.phase = "resting";
    }
  }

  async #checkAll(options: CheckOptions): Promise<Patient[]> {
    const patients = new Map<string, Patient>();
    const running = new Set<Promise<void>>();
    try {
      for await (const { cap, path } of this.#files(options.signal)) {
        const task: Promise<void> = this.#check(cap, path, options).then((finding) => {
          running.delete(task);
          // Of two links to one mutable file, only one may be able to repair it.
          const isBetter = !patients.has(finding.index) || ("writeKey" in cap && cap.writeKey);
          if (finding.state !== "healthy" && isBetter) {
            patients.set(finding.index, { cap, finding });
          }
        });
        task.catch(() => {}); // It stays in `running`, and is awaited there.
        running.add(task);
        if (running.size >= CHECKS_AT_ONCE) await Promise.race(running);
      }
      await Promise.all(running);
    } finally {
      await Promise.allSettled(running);
    }
    return [...patients.values()];
  }

  async *#files(signal?: AbortSignal): AsyncGenerator<{ cap: ChkCap | MutableCap; path: string }> {
    for (const { name, cap } of await this.#options.roots()) {
      if (!cap) {
        this.#problem(`there is no usable alias named ${name}`);
        continue;
      }
      for await (
        const { target, path: names, error } of walk(this.#context, cap, {
          signal,
          revisitsWritable: true,
        })
      ) {
        const path = `${name}:${names.join("/")}`;
        if (error) {
          this.#problem(`cannot read ${path}, so nothing in it is kept up: ${error.message}`);
        }
        if (target.format !== "LIT" && target.format !== "unknown") yield { cap: target, path };
      }
    }
  }

  async #check(cap: ChkCap | MutableCap, path: string, options: CheckOptions): Promise<Finding> {
    const { journal, verifyEvery } = this.#options;
    const known = journal.findings.get(toBase32(cap.storageIndex));
    if (known) return known;
    const turn = viewOf(cap.storageIndex).getUint32(0) + journal.round;
    const verify = verifyEvery > 0 && turn % verifyEvery === 0;
    const health = await checkFile(this.#context, cap, { ...options, verify, addLease: true });
    if (health.unleased.length > 0) {
      this.#problem(`${health.unleased[0].name} did not renew the lease on ${path}`);
    }
    return await journal.record(this.#findingOf(health, path));
  }

  async #repair({ cap, finding }: Patient, options: CheckOptions): Promise<void> {
    const { after, wasAttempted, error } = await checkAndRepair(this.#context, cap, {
      ...options,
      verify: finding.isDamaged,
      // Servers that were away during the check have not heard from us yet.
      addLease: true,
      isWanted: (health) => !this.#isSound(health),
    });
    const now = this.#findingOf(after, finding.path!);
    if (error && now.state !== "lost") {
      this.#problem(`cannot repair ${finding.path}: ${error.message}`);
    }
    await this.#options.journal.record({
      ...now,
      wasRepaired: wasAttempted && now.state === "healthy",
    });
  }

  /** A server that keeps coming and going holds repairs up only once. */
  async #waitOutOutage(signal?: AbortSignal): Promise<void> {
    const { clock, roster } = this.#context;
    const { outageMilliseconds } = this.#options;
    for (const end = clock.monotonic() + outageMilliseconds; clock.monotonic() < end;) {
      const away = roster.servers.filter((server) => !server.isConnected);
      if (away.every(({ changedAt }) => clock.now() - changedAt >= outageMilliseconds)) return;
      await sleep(clock, Math.min(OUTAGE_POLL_MILLISECONDS, outageMilliseconds), signal);
    }
  }

  /** Stricter than Python's "healthy", which is content with all the shares on one server. */
  #isSound(health: Health): boolean {
    const { shares, total } = health.best;
    const possible = health.responding.filter((server) =>
      server.takesNewShares || shares.has(server)
    );
    const damaged = new Set(health.corrupt.map(({ server }) => server)).size;
    const wanted = Math.min(this.#context.client.happy, total, possible.length - damaged);
    const hasBadMutableShare = health.best.label !== undefined && damaged > 0;
    return isHealthy(health) && happinessOf(shares) >= wanted && !hasBadMutableShare;
  }

  #findingOf(health: Health, path: string): Finding {
    const state = this.#isSound(health)
      ? "healthy"
      : isRecoverable(health.best)
      ? "degraded"
      : "lost";
    return {
      index: toBase32(health.storageIndex),
      state,
      margin: marginOf(health.best),
      ...state !== "healthy" && { path, isDamaged: health.corrupt.length > 0 },
    };
  }

  #problem(text: string): void {
    if (this.#problems.length >= MAX_LISTED) return;
    this.#problems.push(text);
    this.#context.log("warning", `upkeep: ${text}`);
  }
}
