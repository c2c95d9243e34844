// Keeps trees of files alive: each round renews leases and checks, then repairs, then verifies a sample.

import { BackgroundJob } from "../../base/background_job.ts";
import { Backoff } from "../../base/backoff.ts";
import { forEachAtOnce } from "../../base/limiter.ts";
import { toBase32 } from "../../core/base32.ts";
import { viewOf } from "../../base/bytes.ts";
import { sleep } from "../../base/clock.ts";
import { messageOf } from "../../base/errors.ts";
import { redact } from "../../core/redact.ts";
import type { Context } from "../files/context.ts";
import type { Server } from "../grid/server.ts";
import type { GridTree } from "../tree/grid_tree.ts";
import { Inventory } from "./assessment/inventory.ts";
import { sightingOfCheck } from "./assessment/sightings.ts";
import { checkFile } from "./check.ts";
import { FullCheck } from "./full_check.ts";
import { type CheckOptions, type Health } from "./health.ts";
import { type Finding, type Journal, MAX_LISTED, type Report, reportOf } from "./journal.ts";
import type { KeptFile, Root } from "./kept_files.ts";
import { Hurry, pacer } from "./pacer.ts";
import { checkAndRepair } from "./repair.ts";

const VERIFICATIONS_AT_ONCE = 4;
const OUTAGE_POLL_MILLISECONDS = 10_000;
/** A round with failures is followed by another after this long, and twice as long each time. */
const RETRY_MILLISECONDS = 3_600_000;
/** A round may start this late, in intervals, and at least by the time that follows. */
const LATE_INTERVALS = 0.5;
const LEAST_LATE_MILLISECONDS = 60_000;

export interface UpkeepOptions {
  /** Asked at the start of each round. */
  readonly roots: () => readonly Root[] | Promise<readonly Root[]>;
  readonly journal: Journal;
  /** By default, one that is kept in memory only. */
  readonly inventory?: Inventory;
  /** From the start of one round to that of the next, across a restart too. */
  readonly intervalMilliseconds: number;
  /** Each file is verified in one round of this many. 0 is never. */
  readonly verifyEvery: number;
  /** How long a server may be away before its shares are rebuilt elsewhere. */
  readonly outageMilliseconds: number;
  readonly bytesPerSecond?: number;
  /** What its blacklist has is left alone, with all that is under it. */
  readonly tree: GridTree;
}

export type Phase = "resting" | "checking" | "waiting out an outage" | "repairing" | "verifying";

interface CheckedFile extends KeptFile {
  readonly finding: Finding;
}

export class Upkeep extends BackgroundJob {
  phase: Phase = "resting";
  readonly inventory: Inventory;
  readonly #context: Context;
  readonly #options: UpkeepOptions;
  readonly #backoff = new Backoff(RETRY_MILLISECONDS);
  readonly #hurry = new Hurry();
  #problems: string[] = [];
  /** When leases were last renewed within a round that overran. */
  #renewedAt = 0;
  /** Whether a bug stopped some of the work of the round under way, and of the one before. */
  #hasFailed = false;
  #hadFailed = false;

  constructor(context: Context, options: UpkeepOptions) {
    super("upkeep", context);
    this.#context = context;
    this.#options = options;
    this.inventory = options.inventory ?? new Inventory();
  }

  /** Of the round under way, or of the last while resting. */
  get currentReport(): Report {
    return reportOf(this.#options.journal, this.#problems);
  }

  get lastReport(): Report | undefined {
    return this.#options.journal.last;
  }

  /** Of the last round and of the one under way, as are the next. */
  get problems(): string[] {
    return [...this.#problems, ...this.lastReport?.problems ?? []];
  }

  get corruptShares(): number {
    return Math.max(this.lastReport?.corruptShares ?? 0, this.#options.journal.corruptShares);
  }

  get intervalMilliseconds(): number {
    return this.#options.intervalMilliseconds;
  }

  /** The age from which a check of all files is too old to go by. */
  get overdueMilliseconds(): number {
    const interval = this.intervalMilliseconds;
    return interval + Math.max(LATE_INTERVALS * interval, LEAST_LATE_MILLISECONDS);
  }

  get condition(): "overdue" | "failed" | "running" | "resting" {
    if (this.#hasFailed || this.#hadFailed) return "failed";
    const since = Math.max(this.#options.journal.startedAt, this.#renewedAt);
    if (since > 0 && this.#context.clock.now() - since > this.overdueMilliseconds) return "overdue";
    return this.phase === "resting" ? "resting" : "running";
  }

  async roots(): Promise<readonly Root[]> {
    return await this.#options.roots();
  }

  /** Until disposal, the bandwidth limit keeps no mutable file from others who check it. */
  hurry(): Disposable {
    return this.#hurry.begin();
  }

  protected override nextDelay(lastRunFailed: boolean): number {
    const { journal: { last, isOpen }, intervalMilliseconds: interval } = this.#options;
    const isSound = !last || last.lost + last.problems.length === 0;
    if (isSound) this.#backoff.reset();
    // A file that is lost for good must not keep the grid busy every hour.
    const retryAt = isSound ? Infinity : last.finishedAt! + this.#backoff.next();
    const due = !last || isOpen ? 0 : Math.min(last.startedAt + interval, retryAt);
    const least = lastRunFailed ? RETRY_MILLISECONDS : 0;
    // A clock that was set back must not put the round off.
    return Math.min(Math.max(due - this.#context.clock.now(), least), interval);
  }

  protected override async run(signal: AbortSignal): Promise<void> {
    const report = await this.runRound(signal, this.#options.intervalMilliseconds).catch(
      (error) => {
        this.#hasFailed = true;
        throw error;
      },
    );
    const { healthy, degraded, lost, repaired, problems } = report;
    const counts = `${healthy} healthy, ${degraded} degraded, ${lost} lost, ${repaired} repaired`;
    const level = degraded + lost + problems.length > 0 ? "warning" : "info";
    this.#context.log(level, `upkeep: ${counts}`);
  }

  /**
   * Finishes the round that the journal has open, or does a new one. If that takes longer than
   * `interval`, leases are renewed again meanwhile.
   */
  async runRound(signal?: AbortSignal, interval = Infinity): Promise<Report> {
    const { clock } = this.#context;
    const { journal, bytesPerSecond } = this.#options;
    const options = {
      signal,
      pace: bytesPerSecond ? pacer(clock, bytesPerSecond, signal) : undefined,
    };
    this.#problems = [];
    [this.#hadFailed, this.#hasFailed] = [this.#hadFailed || this.#hasFailed, false];
    await using ending = new AsyncDisposableStack();
    ending.defer(() => void (this.phase = "resting"));
    if (!journal.isOpen) await journal.begin(clock.now());
    if (interval < Infinity) {
      const ended = new AbortController();
      const renewing = this.#keepRenewing(interval, ended.signal).catch(() => {});
      ending.defer(() => (ended.abort(), renewing));
    }

    this.phase = "checking";
    const files = await this.#checkAll(signal);
    const awaited = new Set<Server>();
    const [sound, unsound] = [true, false].map((is) => files.filter((f) => isSound(f) === is));
    await this.#repairAll(unsound, awaited, options);
    this.phase = "verifying";
    await this.#repairAll(await this.#verifyAll(sound, options), awaited, options);
    signal?.throwIfAborted();
    const report = { ...this.currentReport, finishedAt: clock.now() };
    await journal.finish(report);
    this.#hadFailed = false;
    return report;
  }

  /** Resolves to the files with work left. */
  async #checkAll(signal?: AbortSignal): Promise<CheckedFile[]> {
    const files = new Map<string, CheckedFile>();
    const check = await this.#fullCheck(this.#options.journal.startedAt, signal);
    await check.run(async ({ cap, path }) => {
      const file = { cap, path, finding: await this.#findingOf({ cap, path }, check) };
      const { index, isUnverified, corrupt } = file.finding;
      // Of two links to one mutable file, only one may be able to repair it.
      const isBetter = !files.has(index) || ("writeKey" in cap && cap.writeKey);
      if (isBetter && (isUnverified || corrupt || !isSound(file))) files.set(index, file);
    });
    return [...files.values()];
  }

  /** Whole where it is a file's turn, and else its damaged shares. Resolves to those that need repair. */
  async #verifyAll(files: readonly CheckedFile[], options: CheckOptions): Promise<CheckedFile[]> {
    const unsound: CheckedFile[] = [];
    const verify = async ({ cap, path, finding: earlier }: CheckedFile): Promise<void> => {
      await options.pace?.(0);
      const health = await checkFile(this.#context, cap, {
        ...this.#optionsFor(cap, options),
        verify: earlier.isUnverified,
        releasesSurplus: true,
      });
      options.signal?.throwIfAborted();
      const finding = await this.#record(health, path, { isUnleased: earlier.isUnleased });
      if (finding.state !== "healthy") unsound.push({ cap, path, finding });
    };
    await forEachAtOnce(
      files,
      VERIFICATIONS_AT_ONCE,
      (file) => verify(file).catch(this.#passOver(file.path, options.signal)),
    );
    return unsound;
  }

  async #repairAll(
    files: CheckedFile[],
    awaited: Set<Server>,
    options: CheckOptions,
  ): Promise<void> {
    for (const file of files.sort((a, b) => a.finding.margin - b.finding.margin)) {
      await this.#waitOutOutage(awaited, options.signal);
      this.phase = "repairing";
      await this.#repair(file, options).catch(this.#passOver(file.path, options.signal));
    }
  }

  async #keepRenewing(interval: number, signal: AbortSignal): Promise<void> {
    const { clock } = this.#context;
    for (let last = this.#options.journal.startedAt;;) {
      await sleep(clock, Math.min(interval, last + interval - clock.now()), signal);
      last = clock.now();
      await (await this.#fullCheck(last, signal)).run();
      this.#renewedAt = last;
    }
  }

  async #fullCheck(startedAt: number, signal?: AbortSignal): Promise<FullCheck> {
    const [{ inventory }, { tree }] = [this, this.#options];
    const roots = await this.roots();
    const onProblem = (text: string): void => this.#problem(text);
    const options = { tree, roots, inventory, renewsLeases: true, startedAt, onProblem, signal };
    return new FullCheck(this.#context, options);
  }

  async #findingOf(file: KeptFile, check: FullCheck): Promise<Finding> {
    const [{ cap, path }, { journal, verifyEvery }] = [file, this.#options];
    const known = journal.findings.get(toBase32(cap.storageIndex));
    if (known && !known.isUnleased && check.trusts(file, known.state)) return known;
    const health = await check.check(file);
    const turn = viewOf(cap.storageIndex).getUint32(0) + journal.round;
    return await journal.record({
      ...findingOf(health, path),
      isUnleased: health.unleased.length > 0 || undefined,
      isUnverified: (verifyEvery > 0 && turn % verifyEvery === 0) || health.wantsVerifying ||
        undefined,
    });
  }

  async #repair({ cap, path, finding }: CheckedFile, options: CheckOptions): Promise<void> {
    // Servers that were away during the check have not had their leases renewed.
    const { after, wasAttempted, error } = await checkAndRepair(this.#context, cap, {
      ...this.#optionsFor(cap, options),
      addLease: true,
      verify: finding.isUnverified,
    });
    options.signal?.throwIfAborted();
    const reason = wasAttempted ? error?.message : "it is linked only by its read cap";
    if (reason && after.verdict === "degraded") this.#problem(`cannot repair ${path}: ${reason}`);
    const wasRepaired = wasAttempted && after.verdict === "healthy";
    await this.#record(after, path, { wasRepaired, isUnleased: finding.isUnleased });
  }

  async #record(health: Health, path: string, notes: Partial<Finding>): Promise<Finding> {
    const { inventory } = this;
    inventory.correct(health.storageIndex, sightingOfCheck(this.#context, inventory, health));
    await inventory.saved();
    return await this.#options.journal.record({ ...findingOf(health, path), ...notes });
  }

  /** A mutable file is paced while it holds its turn. */
  #optionsFor({ format }: KeptFile["cap"], options: CheckOptions): CheckOptions {
    const { pace } = options;
    return pace && format !== "CHK" ? { ...options, pace: this.#hurry.applyTo(pace) } : options;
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

  /** A round that one file could stop would never end, and no lease would be renewed again. */
  #passOver(path: string, signal?: AbortSignal): (error: unknown) => void {
    return (error) => {
      signal?.throwIfAborted();
      this.#hasFailed = true;
      this.#problem(`internal error at ${path}: ${messageOf(error)}`);
    };
  }

  #problem(text: string): void {
    if (this.#problems.length >= MAX_LISTED || this.#problems.includes(redact(text))) return;
    this.#problems.push(redact(text));
    this.#context.log("warning", `upkeep: ${redact(text)}`);
  }
}

function isSound({ finding }: CheckedFile): boolean {
  return finding.state === "healthy";
}

function findingOf({ storageIndex, verdict, margin, corrupt }: Health, path: string): Finding {
  return {
    index: toBase32(storageIndex),
    state: verdict,
    margin,
    ...verdict !== "healthy" && { path },
    ...corrupt.length > 0 && { corrupt: corrupt.length },
  };
}
