// Keeps trees of files alive: each round renews leases and checks, then repairs, then verifies a sample.

import { BackgroundJob } from "../../base/background_job.ts";
import { Backoff } from "../../base/backoff.ts";
import { forEachAtOnce } from "../../base/limiter.ts";
import { toBase32 } from "../../core/base32.ts";
import { viewOf } from "../../base/bytes.ts";
import type { Cap, ChkCap, MutableCap } from "../../core/caps.ts";
import { sleep } from "../../base/clock.ts";
import { isKind, messageOf } from "../../base/errors.ts";
import { redact } from "../../core/redact.ts";
import type { Context } from "../files/context.ts";
import type { Server } from "../grid/server.ts";
import type { GridTree } from "../tree/grid_tree.ts";
import { checkFile, CHECKS_AT_ONCE } from "./check.ts";
import { type CheckOptions, type Health } from "./health.ts";
import { type Finding, type Journal, MAX_LISTED, type Report, reportOf } from "./journal.ts";
import { pacer } from "./pacer.ts";
import { checkAndRepair } from "./repair.ts";

const VERIFICATIONS_AT_ONCE = 4;
const OUTAGE_POLL_MILLISECONDS = 10_000;
/** A round with failures is followed by another after this long, and twice as long each time. */
const RETRY_MILLISECONDS = 3_600_000;

export interface Root {
  /** For reports, which never show the cap. */
  readonly name: string;
  /** Absent if the name stands for nothing at the moment. */
  readonly cap?: Cap;
  /** Why not, if there is more to say than that. */
  readonly problem?: string;
}

export interface UpkeepOptions {
  /** Asked at the start of each round. */
  readonly roots: () => readonly Root[] | Promise<readonly Root[]>;
  readonly journal: Journal;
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

interface CheckedFile {
  readonly cap: ChkCap | MutableCap;
  readonly path: string;
  readonly finding: Finding;
}

export class Upkeep extends BackgroundJob {
  phase: Phase = "resting";
  readonly #context: Context;
  readonly #options: UpkeepOptions;
  readonly #backoff = new Backoff(RETRY_MILLISECONDS);
  #problems: string[] = [];

  constructor(context: Context, options: UpkeepOptions) {
    super("upkeep", context);
    this.#context = context;
    this.#options = options;
  }

  /** Of the round under way, or of the last while resting. */
  get currentReport(): Report {
    return reportOf(this.#options.journal, this.#problems);
  }

  get lastReport(): Report | undefined {
    return this.#options.journal.last;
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
    const report = await this.runRound(signal, this.#options.intervalMilliseconds);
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
    return report;
  }

  /** It reads no share, so no bandwidth limit holds it up. Resolves to the files with work left. */
  async #checkAll(signal?: AbortSignal): Promise<CheckedFile[]> {
    const files = new Map<string, CheckedFile>();
    await this.#forEach(this.#files(signal), signal, async ({ cap, path }) => {
      const file = { cap, path, finding: await this.#check(cap, path, signal) };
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
    await this.#forEach(
      files,
      options.signal,
      async ({ cap, path, finding: { isUnleased, isUnverified } }) => {
        await options.pace?.(0);
        const verifying = { ...options, verify: isUnverified, releasesSurplus: true };
        const health = await checkFile(this.#context, cap, verifying);
        options.signal?.throwIfAborted();
        const finding = await this.#options.journal.record({
          ...findingOf(health, path),
          isUnleased,
        });
        if (finding.state !== "healthy") unsound.push({ cap, path, finding });
      },
      VERIFICATIONS_AT_ONCE,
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
      await this.#forEach(
        this.#files(signal),
        signal,
        ({ cap, path }) => this.#renew(cap, path, signal),
      );
    }
  }

  async #forEach<File extends { readonly path: string }>(
    files: Iterable<File> | AsyncIterable<File>,
    signal: AbortSignal | undefined,
    action: (file: File) => Promise<unknown>,
    atOnce: number = CHECKS_AT_ONCE,
  ): Promise<void> {
    const attempt = (file: File) => action(file).catch(this.#passOver(file.path, signal));
    await forEachAtOnce(files, atOnce, attempt);
  }

  async *#files(signal?: AbortSignal): AsyncGenerator<{ cap: ChkCap | MutableCap; path: string }> {
    const options = { signal, revisitsWritable: true };
    for (const { name, cap, problem } of await this.#options.roots()) {
      if (!cap) {
        this.#problem(problem ?? `there is no usable alias named ${name}`);
        continue;
      }
      for await (const found of this.#options.tree.walk({ root: cap, path: [] }, options)) {
        const { target, path: names, error, isRefused } = found;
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

  async #check(cap: ChkCap | MutableCap, path: string, signal?: AbortSignal): Promise<Finding> {
    const { journal, verifyEvery } = this.#options;
    const known = journal.findings.get(toBase32(cap.storageIndex));
    if (known && !known.isUnleased) return known;
    const health = await this.#renew(cap, path, signal);
    const turn = viewOf(cap.storageIndex).getUint32(0) + journal.round;
    return await journal.record({
      ...findingOf(health, path),
      isUnleased: health.unleased.length > 0 || undefined,
      isUnverified: (verifyEvery > 0 && turn % verifyEvery === 0) || health.wantsVerifying ||
        undefined,
    });
  }

  async #renew(cap: ChkCap | MutableCap, path: string, signal?: AbortSignal): Promise<Health> {
    const options = { addLease: true, releasesSurplus: true, trustsMemory: true, signal };
    const health = await checkFile(this.#context, cap, options);
    // A check that was cut short says nothing of the file.
    signal?.throwIfAborted();
    if (health.unleased.length > 0) {
      this.#problem(`${health.unleased[0].name} did not renew the lease on ${path}`);
    }
    return health;
  }

  async #repair({ cap, path, finding }: CheckedFile, options: CheckOptions): Promise<void> {
    // Servers that were away during the check have not had their leases renewed.
    const { after, wasAttempted, error } = await checkAndRepair(this.#context, cap, {
      ...options,
      addLease: true,
      verify: finding.isUnverified,
    });
    options.signal?.throwIfAborted();
    const reason = wasAttempted ? error?.message : "it is linked only by its read cap";
    if (reason && after.verdict === "degraded") this.#problem(`cannot repair ${path}: ${reason}`);
    const wasRepaired = wasAttempted && after.verdict === "healthy";
    const { isUnleased } = finding;
    await this.#options.journal.record({ ...findingOf(after, path), wasRepaired, isUnleased });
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
