// Keeps trees of files alive: each round renews leases, checks, verifies a sample, and then repairs.

import { toBase32 } from "../../core/base32.ts";
import { viewOf } from "../../core/bytes.ts";
import type { Cap, ChkCap, MutableCap } from "../../core/caps.ts";
import { sleep } from "../../core/clock.ts";
import type { Target } from "../../core/directory/target.ts";
import { isKind, messageOf, TahoeError } from "../../core/errors.ts";
import { redact } from "../../core/redact.ts";
import type { Context } from "../files/context.ts";
import { walk } from "../files/directory/walk.ts";
import { happinessOf } from "../grid/happiness.ts";
import type { Server } from "../grid/server.ts";
import { checkFile } from "./check.ts";
import { type CheckOptions, type Health, isHealthy, isRecoverable, marginOf } from "./health.ts";
import { type Finding, type Journal, MAX_LISTED, type Report, reportOf } from "./journal.ts";
import { pacer } from "./pacer.ts";
import { checkAndRepair } from "./repair.ts";

/** Checks are round trips more than bytes, so several run at once. */
const CHECKS_AT_ONCE = 4;
const OUTAGE_POLL_MILLISECONDS = 10_000;
/** A round with failures is followed by another after this long, and twice as long each time. */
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
  /** Throws `forbidden` for what is to be left alone, with all that is under it. */
  readonly screen?: (target: Target) => void;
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
    for (let notBefore = 0, retry = RETRY_MILLISECONDS; !signal.aborted;) {
      try {
        const { last } = journal;
        const isSound = !last || last.lost + last.problems.length === 0;
        const due = !last || journal.isOpen
          ? 0
          : Math.min(last.startedAt + interval, isSound ? Infinity : last.finishedAt! + retry);
        // A clock that was set back must not put the round off.
        this.dueAt = Math.min(Math.max(due, notBefore, clock.now()), clock.now() + interval);
        await sleep(clock, this.dueAt - clock.now(), signal);
        // A file that is lost for good must not keep the grid busy every hour.
        retry = isSound ? RETRY_MILLISECONDS : Math.min(2 * retry, interval);
        const { healthy, degraded, lost, repaired, problems } = await this.runRound(signal);
        const counts =
          `${healthy} healthy, ${degraded} degraded, ${lost} lost, ${repaired} repaired`;
        log(degraded + lost + problems.length > 0 ? "warning" : "info", `upkeep: ${counts}`);
      } catch (error) {
        if (!signal.aborted) log("error", `upkeep stopped short: ${messageOf(error)}`);
        notBefore = clock.now() + Math.min(interval, RETRY_MILLISECONDS);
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
      const awaited = new Set<Server>();
      for (const patient of patients.sort((a, b) => a.finding.margin - b.finding.margin)) {
        await this.#waitOutOutage(awaited, signal);
        this.phase = "repairing";
        await this.#repair(patient, options).catch(this.#passOver(patient.finding.path!, signal));
      }
      signal?.throwIfAborted();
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
          // Of two links to one mutable file, only one may be able to repair it.
          const isBetter = !patients.has(finding.index) || ("writeKey" in cap && cap.writeKey);
          if (finding.state !== "healthy" && isBetter) {
            patients.set(finding.index, { cap, finding });
          }
        }, this.#passOver(path, options.signal)).then(() => void running.delete(task));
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
    let isRefused = false;
    const visit = (target: Target): void => {
      isRefused = true;
      this.#options.screen?.(target);
      isRefused = false;
    };
    const options = { signal, visit, revisitsWritable: true };
    for (const { name, cap } of await this.#roots()) {
      if (!cap) {
        this.#problem(`there is no usable alias named ${name}`);
        continue;
      }
      for await (const { target, path: names, error } of walk(this.#context, cap, options)) {
        // People do name files after caps.
        const path = redact(`${name}:${names.join("/")}`);
        if (error && !(isRefused && isKind(error, "forbidden"))) {
          this.#problem(`cannot read ${path}, so nothing in it is kept up: ${messageOf(error)}`);
        }
        if (isRefused || target.format === "LIT" || target.format === "unknown") continue;
        yield { cap: target, path };
      }
    }
  }

  async #roots(): Promise<readonly Root[]> {
    try {
      return await this.#options.roots();
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      this.#problem(`nothing is kept up: ${error.message}`);
      return [];
    }
  }

  async #check(cap: ChkCap | MutableCap, path: string, options: CheckOptions): Promise<Finding> {
    const { journal, verifyEvery } = this.#options;
    const known = journal.findings.get(toBase32(cap.storageIndex));
    if (known && !known.isUnleased) return known;
    const turn = viewOf(cap.storageIndex).getUint32(0) + journal.round;
    const verify = verifyEvery > 0 && turn % verifyEvery === 0;
    const health = await checkFile(this.#context, cap, { ...this.#tending(cap, options), verify });
    // A check that was cut short says nothing of the file.
    options.signal?.throwIfAborted();
    if (health.unleased.length > 0) {
      this.#problem(`${health.unleased[0].name} did not renew the lease on ${path}`);
    }
    const isUnleased = health.unleased.length > 0 || undefined;
    return await journal.record({ ...this.#findingOf(health, path), isUnleased });
  }

  async #repair({ cap, finding }: Patient, options: CheckOptions): Promise<void> {
    const { after, wasAttempted, error } = await checkAndRepair(this.#context, cap, {
      ...this.#tending(cap, options),
      isWanted: (health) => !this.#isSound(health),
    });
    options.signal?.throwIfAborted();
    const now = this.#findingOf(after, finding.path!);
    const reason = wasAttempted ? error?.message : "it is linked only by its read cap";
    if (reason && now.state === "degraded") {
      this.#problem(`cannot repair ${finding.path}: ${reason}`);
    }
    const wasRepaired = wasAttempted && now.state === "healthy";
    await this.#options.journal.record({ ...now, wasRepaired, isUnleased: finding.isUnleased });
  }

  /** Repairs renew leases too: servers that were away during the check have not heard from us. */
  #tending({ storageIndex }: ChkCap | MutableCap, options: CheckOptions): CheckOptions {
    const suspects = this.#options.journal.suspectsOf(toBase32(storageIndex));
    const isSuspect = (server: Server, share: number): boolean =>
      suspects.includes(nameOf(server, share));
    return { ...options, addLease: true, isSuspect };
  }

  /** A server that keeps coming and going holds up the repairs of a round only once. */
  async #waitOutOutage(awaited: Set<Server>, signal?: AbortSignal): Promise<void> {
    const { clock, roster } = this.#context;
    const { outageMilliseconds } = this.#options;
    const fresh = roster.servers.filter((server) => !awaited.has(server));
    for (const end = clock.monotonic() + outageMilliseconds; clock.monotonic() < end;) {
      const away = fresh.filter(({ isConnected, isInDoubt, changedAt }) =>
        isInDoubt || (!isConnected && clock.now() - changedAt < outageMilliseconds)
      );
      if (away.length === 0) return;
      for (const server of away) awaited.add(server);
      this.phase = "waiting out an outage";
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
    const index = toBase32(health.storageIndex);
    // One whose server is away stays a suspect. One that counts now has just been verified.
    const suspects = new Set(this.#options.journal.suspectsOf(index));
    for (const [server, held] of health.versions.flatMap(({ shares }) => [...shares])) {
      for (const share of held) suspects.delete(nameOf(server, share));
    }
    for (const { server, shareNumber } of health.corrupt) suspects.add(nameOf(server, shareNumber));
    return {
      index,
      state,
      margin: marginOf(health.best),
      ...state !== "healthy" && { path },
      ...suspects.size > 0 && { suspects: [...suspects], corrupt: health.corrupt.length },
    };
  }

  /** A round that one file could stop would never end, and no lease would be renewed again. */
  #passOver(path: string, signal?: AbortSignal): (error: unknown) => void {
    return (error) => {
      signal?.throwIfAborted();
      this.#problem(`internal error at ${path}: ${messageOf(error)}`);
    };
  }

  #problem(text: string): void {
    if (this.#problems.length >= MAX_LISTED) return;
    this.#problems.push(redact(text));
    this.#context.log("warning", `upkeep: ${redact(text)}`);
  }
}

function nameOf(server: Server, shareNumber: number): string {
  return `${server.id}/${shareNumber}`;
}
