// Gives a gateway's assessment. By itself, it keeps the inventory in step with writes and with servers.

import { BackgroundJob } from "../../../base/background_job.ts";
import { Backoff } from "../../../base/backoff.ts";
import type { Context } from "../../files/context.ts";
import { type Survey, watchSurveys } from "../../files/mutable/survey.ts";
import { spareUnits, spareZones, zoneCountOf } from "../../grid/policy.ts";
import type { Server } from "../../grid/server.ts";
import { shortestLeaseSeconds } from "../../storage/announced_expiry.ts";
import type { GridTree } from "../../tree/grid_tree.ts";
import { FullCheck, indexesOf } from "../full_check.ts";
import type { Health } from "../health.ts";
import { MAX_LISTED, type Report } from "../journal.ts";
import { type Root, rootProblemsOf } from "../kept_files.ts";
import type { Upkeep } from "../upkeep.ts";
import type { Assessment, Concern } from "./assessment.ts";
import { type Circumstances, concernsOf } from "./concerns.ts";
import { currentSharesOf } from "./current_shares.ts";
import { Inventory } from "./inventory.ts";
import { Margins } from "./margins.ts";
import { type Refresh, Refresher } from "./refresher.ts";
import { serversOf } from "./servers.ts";
import { noteDamage, noteWrite, sightingOfCheck } from "./sightings.ts";
import { SpotChecks } from "./spot_checks.ts";
import { type Tally, tallyOf } from "./tally.ts";
import type { Unattended } from "./unattended.ts";
import { zoneGapOf } from "./zone_gaps.ts";

const POLL_MILLISECONDS = 1000;
const ROOTS_MILLISECONDS = 60_000;
/** Between checks that nobody asked for, so that a server which comes and goes causes few. */
const FIRST_REST_MILLISECONDS = 10_000;
const LAST_REST_MILLISECONDS = 6 * 3_600_000;
const REST_PER_MILLISECOND_CHECKED = 10;
/** For how long a refresh counts where no upkeep follows it. */
const LONE_CHECK_MILLISECONDS = 3_600_000;
/** A clock may be corrected by this much. By more, the age of a check is not known. */
const CLOCK_SLACK_MILLISECONDS = 60_000;

export interface AssessorOptions {
  readonly tree: GridTree;
  /** As far as they are known without a request to any server. */
  readonly roots: () => readonly Root[] | Promise<readonly Root[]>;
  /** Has `roots` know the declared directories that exist. It creates none. */
  readonly lookUpRoots?: (signal: AbortSignal) => Promise<void>;
  /** Without it, nothing is kept on disk or done unasked, and a refresh changes nothing. */
  readonly upkeep?: Upkeep;
  readonly storesShares?: boolean;
  readonly unattended?: () => Unattended;
}

export class Assessor extends BackgroundJob {
  readonly #context: Context;
  readonly #options: AssessorOptions;
  readonly #inventory: Inventory;
  readonly #spotChecks: SpotChecks;
  readonly #margins: Margins;
  readonly #refresher = new Refresher((refresh) => this.#refresh(refresh));
  readonly #stopped = new AbortController();
  readonly #rests = new Backoff(FIRST_REST_MILLISECONDS, LAST_REST_MILLISECONDS);
  #restUntil = 0;
  #roots: readonly Root[] = [];
  #rootsReadAt = -Infinity;
  #loggedZoneGap?: string;

  constructor(context: Context, options: AssessorOptions) {
    super("the watch on files", context);
    this.#context = context;
    this.#options = options;
    const inventory = this.#inventory = options.upkeep?.inventory ?? new Inventory();
    this.#spotChecks = new SpotChecks(context, inventory);
    this.#margins = new Margins(context, inventory, (server) => this.#spotChecks.isUp(server));
    context.debts.onWrite = (written, isThin) => {
      // Only a check makes the inventory forget a file, and without upkeep none may ever come.
      if (!options.upkeep && !inventory.spreadOf(written.cap.storageIndex)) return;
      noteWrite(context, inventory, written, isThin);
    };
    watchSurveys(context, (survey) => this.#noteSurvey(survey));
    context.history.onFinish(({ kind, status, storageIndex }) => {
      const mayShowLoss = status === "Failed" && kind !== "upload" && storageIndex;
      if (mayShowLoss && inventory.spreadOf(storageIndex)) this.#spotChecks.doubt(storageIndex);
    });
  }

  /** The storage indexes of the roots, as of the last assessment. */
  get rootIndexes(): string[] {
    return indexesOf(this.#roots);
  }

  /** From what is known. It sends no request, so it may be called often, and for anyone. */
  async assess(): Promise<Assessment> {
    const [{ roster }, inventory] = [this.#context, this.#inventory];
    await Promise.all([roster.settled(), this.#readRoots()]);
    noteDamage(this.#context, inventory);
    await this.#margins.prepare();
    return this.#assessmentOf(tallyOf(inventory, this.#margins.now()));
  }

  /** Asks every server first. One that has gone silent takes a few seconds to show that. */
  async assessAfterAsking(signal: AbortSignal): Promise<Assessment> {
    const { roster } = this.#context;
    await roster.revive();
    // The room that a server last reported may be seconds old.
    const probes = roster.servers.filter((one) => one.isConnected).map((one) => one.revive());
    await Promise.all([this.#spotChecks.run(roster.servers, signal), ...probes]);
    return await this.assess();
  }

  /** Checks every file, beside any round. It goes on to its end even if nobody waits for it. */
  refresh(): Refresh & { readonly expected: number } {
    const refresh = this.#refresher.ask();
    return { ...refresh, checked: () => refresh.checked(), expected: this.#inventory.files.size };
  }

  /** For a check that someone made by hand. */
  noteCheck(health: Health): void {
    const inventory = this.#inventory;
    if (inventory.files.find(health.storageIndex) === undefined) return;
    inventory.correct(health.storageIndex, sightingOfCheck(this.#context, inventory, health));
  }

  override async stop(): Promise<void> {
    this.#stopped.abort();
    await Promise.all([super.stop(), this.#refresher.finished()]);
    await this.#inventory.saved();
  }

  protected override async prepare(): Promise<void> {
    await this.#context.roster.settled();
    this.#noteZoneGap();
  }

  protected override nextDelay(): number {
    return this.#options.upkeep ? POLL_MILLISECONDS : Infinity;
  }

  protected override async run(signal: AbortSignal): Promise<void> {
    const { clock } = this.#context;
    await this.#spotChecks.run(this.#spotChecks.due, signal);
    if (clock.monotonic() - this.#rootsReadAt >= ROOTS_MILLISECONDS) await this.#readRoots();
    if (clock.monotonic() < this.#restUntil) return;
    if (!this.#wantsCheck) return this.#rests.reset();
    const began = clock.monotonic();
    this.#restUntil = Infinity;
    // Spot checks go on meanwhile, and a check that fails is tried again after the rest.
    this.#refresher.ask().done.catch(() => {}).then(() => {
      const least = REST_PER_MILLISECOND_CHECKED * (clock.monotonic() - began);
      this.#restUntil = clock.monotonic() + Math.max(least, this.#rests.next());
    });
  }

  /** Whether a check would tell what the next round, perhaps a day off, is otherwise waited for. */
  get #wantsCheck(): boolean {
    const { lastCheck, openChecks } = this.#inventory;
    const { upkeep } = this.#options;
    if (openChecks.size > 0 || (!lastCheck && !upkeep?.lastReport)) return false;
    return !lastCheck || this.#uncheckedRoots > 0 || this.#hasReturned;
  }

  get #hasReturned(): boolean {
    const missedBy = new Set(this.#inventory.lastCheck?.missedBy);
    return this.#context.roster.servers
      .some((server) => missedBy.has(server.unit) && this.#spotChecks.isUp(server));
  }

  get #uncheckedRoots(): number {
    const checked = new Set(this.#inventory.lastCheck?.roots);
    return this.rootIndexes.filter((index) => !checked.has(index)).length;
  }

  async #readRoots(): Promise<void> {
    this.#rootsReadAt = this.#context.clock.monotonic();
    this.#roots = await this.#options.roots();
  }

  #noteZoneGap(): Concern | undefined {
    const gap = zoneGapOf(this.#context.roster);
    if (gap?.verdict === "unknown" && gap.text !== this.#loggedZoneGap) {
      this.#loggedZoneGap = gap.text;
      this.#context.log("warning", `${gap.text}. ${gap.step}`);
    }
    return gap;
  }

  async #refresh(refresh: Refresh): Promise<void> {
    const [{ tree, upkeep }, { signal }] = [this.#options, this.#stopped];
    using _ = upkeep?.hurry();
    await this.#context.roster.revive();
    if (!upkeep) await this.#options.lookUpRoots?.(signal);
    const roots = await (upkeep ?? this.#options).roots();
    const check = new FullCheck(this.#context, {
      tree,
      roots,
      inventory: this.#inventory,
      renewsLeases: !!upkeep,
      signal,
    });
    refresh.checked = () => check.checked;
    await check.run();
  }

  /** What it misses may be another gateway's write under way, so the holders are asked again. */
  #noteSurvey(survey: Survey): void {
    const [{ cap: { storageIndex }, answers, unheard }, inventory] = [survey, this.#inventory];
    const spread = inventory.spreadOf(storageIndex);
    if (!spread) return;
    if (unheard.size === 0 && survey.missingVersion()) {
      return inventory.correct(storageIndex, { spread: { ...spread, verdict: "lost" } });
    }
    const current = Map.groupBy(currentSharesOf(survey.shares, survey.own), ({ server }) => server);
    const isShort = (server: Server): boolean =>
      this.#spotChecks.isUp(server) &&
      (current.get(server)?.length ?? 0) <
        (spread.holders.get(inventory.numberOf(server))?.length ?? 0);
    if ([...answers.keys(), ...unheard].some(isShort)) this.#spotChecks.doubt(storageIndex);
  }

  #assessmentOf(tally: Tally): Assessment {
    const [{ roster, client, clock, debts }, inventory] = [this.#context, this.#inventory];
    const [{ lastCheck }, { upkeep, storesShares }] = [inventory, this.#options];
    const checks = [...inventory.openChecks, ...lastCheck ? [lastCheck] : []];
    const unusable = rootProblemsOf(this.#roots);
    const [unread, unleased] = (["unread", "unleased"] as const).map((list) =>
      [...new Set(checks.flatMap((check) => check[list]))].filter((text) =>
        !unusable.includes(text)
      )
    );
    const servers = serversOf(roster.servers, inventory, this.#spotChecks, tally.flawedSpreads);
    const report = lastCheck ? undefined : upkeep?.lastReport;
    const known = report ? boundedBy(report, tally, servers.known - servers.answering) : tally;
    const zoneGap = this.#noteZoneGap();
    const knowsZones = (roster.hasZones || !!client.surviveZones) && zoneGap?.verdict !== "unknown";
    const leaseSeconds = shortestLeaseSeconds(roster.servers.map(({ version }) => version?.expiry));
    const figures = {
      answeredAt: clock.now() / 1000,
      checkedAt: lastCheck ? lastCheck.startedAt / 1000 : null,
      files: known.files,
      blacklisted: lastCheck?.blacklisted ?? 0,
      canLose: { servers: orNull(known.servers), zones: knowsZones ? orNull(known.zones) : null },
      nearest: known.nearest,
      leases: {
        earliestExpiry: orNull(known.leasedAt + leaseSeconds),
        assumedDays: leaseSeconds / 86_400,
        unknown: known.unknownLeases,
      },
      servers,
      problems: [...unusable, ...unread, ...unleased].slice(0, MAX_LISTED),
      ...this.#options.unattended?.(),
    };
    const concerns = concernsOf(figures, {
      check: this.#checkAge,
      upkeep: upkeep?.condition ?? "off",
      isOnlyServer: !!storesShares && !upkeep && !this.#roots.some(({ cap }) => cap),
      unusableRoots: unusable.length,
      uncheckedRoots: this.#uncheckedRoots,
      unread: unread.length,
      unleased: unleased.length,
      thinWrites: debts.thinCount,
      isUnconfirmed: this.#spotChecks.isPending,
      hasReturned: this.#hasReturned,
      uploadShortfall: uploadShortfallOf(this.#context),
      zoneGap,
    });
    return { verdict: concerns[0]?.verdict ?? "safe", ...figures, concerns };
  }

  get #checkAge(): Circumstances["check"] {
    const { lastCheck } = this.#inventory;
    if (!lastCheck) return "none";
    const age = this.#context.clock.now() - lastCheck.startedAt;
    const limit = this.#options.upkeep?.overdueMilliseconds ?? LONE_CHECK_MILLISECONDS;
    return age > limit || age < -CLOCK_SLACK_MILLISECONDS ? "old" : "recent";
  }
}

/** For a round whose files are in no inventory. Any server that is away may have held any of them. */
function boundedBy(report: Report, tally: Tally, away: number): Tally {
  const lost = Math.max(report.lost, tally.files.lost);
  const degraded = Math.max(report.degraded, tally.files.degraded);
  const healthy = Math.max(0, report.healthy + report.degraded + report.lost - lost - degraded);
  const met = new Set(tally.nearest.map(({ storageIndex }) => storageIndex));
  const listed = report.unhealthy.filter(({ index }) => !met.has(index))
    .map(({ path = null, index: storageIndex, state, margin: servers }) => (
      { path, storageIndex, state, servers, zones: Math.min(0, servers) }
    ));
  return {
    ...tally,
    files: { ...tally.files, healthy, degraded, lost },
    servers: Math.min(tally.servers, Math.max(0, (report.worstMargin ?? Infinity) - away)),
    nearest: [...tally.nearest, ...listed].sort((a, b) => a.servers - b.servers).slice(
      0,
      MAX_LISTED,
    ),
  };
}

function uploadShortfallOf({ roster, client }: Context): string | undefined {
  if (spareUnits(roster.writableCount, client) < 0) {
    return `shares.happy is ${client.happy}, and servers that take shares number ${roster.writableCount}`;
  }
  const zones = zoneCountOf(roster.servers.filter((one) => one.isConnected && one.takesNewShares));
  if (spareZones(zones, client) < 0) return "too few zones take shares for shares.survive_zones";
}

function orNull(figure: number): number | null {
  return Number.isFinite(figure) ? figure : null;
}
