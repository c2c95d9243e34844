// Puts one version's shares in the place of those that a survey saw. Each is replaced only if it is
// still what was seen, so of two writers that overlap, at least one finds out.

import { equalBytes, NO_BYTES } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { writeEnablerOf } from "../../../core/hashes.ts";
import type { Version } from "../../../core/mutable/layout.ts";
import { type Leases, leasesOn } from "../../grid/leases.ts";
import {
  type Demand,
  distinctSharesOf,
  type Holdings,
  holdingsOf,
  planShares,
  shortfallOf,
  withPlan,
} from "../../grid/policy.ts";
import type { Home } from "../../grid/placement.ts";
import type { Server } from "../../grid/server.ts";
import type { ShareChange } from "../../storage/storage.ts";
import type { Context } from "../context.ts";
import { setDamage } from "../ledger/damage.ts";
import { describeFailure, type TransferRecord } from "../../transfers/transfer.ts";
import type { SeenShare, Survey } from "./survey.ts";

/** Covers the sequence number and root hash, which no two versions share. */
const TESTED_SIZE = 41;
/** For one share, where what the survey saw was out of date, but no rival is in the way. */
const MAX_SWAPS = 2;

/** Another writer changed the file meanwhile. */
export class WriteConflict extends TahoeError {
  constructor(readonly mayBeStored = true) {
    super(
      "conflict",
      "UncoordinatedWriteError: another gateway changed the file at the same time",
      {
        hint: "read it again to see which version won; let one gateway at a time write to a file",
      },
    );
  }
}

export interface NewShares {
  readonly version: Version;
  readonly prefix: Uint8Array;
  /** Of one that is streamed. */
  readonly shareSize?: number;
  /** What makes the share that was `seen` this version's. A single write brings all of it. */
  changeOf(shareNumber: number, seen?: SeenShare): Promise<Omit<ShareChange, "tests">>;
}

export interface ReplacementOptions {
  readonly survey: Survey;
  readonly encoded: NewShares;
  readonly enablerSeed: Uint8Array;
  readonly record: TransferRecord;
  /** For a file with a new key, whose shares cannot be anywhere yet, so no server was asked. */
  readonly isNew?: boolean;
  /** A server whose shares do not count, and that is given none. */
  readonly avoid?: Server;
  /** For a writer that cannot sign, and so cannot make a rival at work learn that it has lost. */
  readonly sparesRivals?: boolean;
}

export class Replacement {
  /** Servers that have taken our version, and those that failed to. */
  readonly placed: Map<Server, Set<number>>;
  readonly failed: Map<Server, string>;
  readonly #context: Context;
  readonly #options: ReplacementOptions;
  readonly #survey: Survey;
  readonly #encoded: NewShares;
  readonly #record: TransferRecord;
  readonly #leases: Leases;
  readonly #aim: Demand;
  /**
   * While a reserve is kept: shares of the old version that have landed since the survey. They may be
   * in the reserve of a writer who saw them, so they stay as long as ours does.
   */
  #latecomers?: SeenShare[];
  #hasConflict = false;
  #mayHaveStored = false;

  constructor(context: Context, options: ReplacementOptions) {
    this.#context = context;
    this.#options = options;
    this.#survey = options.survey;
    this.#encoded = options.encoded;
    this.#record = options.record;
    this.#leases = leasesOn(options.survey.cap.storageIndex, context.leaseSecret);
    this.#aim = context.roster.demandOn(options.encoded.version.shape, context.client);
    this.placed = options.record.shares;
    this.failed = options.record.problems;
  }

  /** Where the shares would be if no server failed. */
  get reach(): Holdings<Server> {
    const held = holdingsOf(this.#replaceable().filter(({ server }) => this.#hasRoomOn(server)));
    return withPlan(held, planShares(this.#aim, held, this.#writable()));
  }

  /** The same, if each server takes no more than the free space that it last reported. */
  get reachInRoom(): Holdings<Server> {
    const sizeOf = ({ shape }: Version): number => Math.ceil(shape.size / shape.needed);
    const [size, used] = [sizeOf(this.#encoded.version), new Map<Server, number>()];
    const fits = (server: Server, growth: number): boolean => {
      const after = (used.get(server) ?? 0) + Math.max(0, growth);
      return after <= (server.version?.availableSpace ?? 0) && !!used.set(server, after);
    };
    const homes: Home[] = this.#replaceable().filter(({ server, head }) =>
      this.#hasRoomOn(server) && fits(server, size - (head ? sizeOf(head.version) : 0))
    );
    const writable = new Set(this.#writable());
    for (let plan; (plan = planShares(this.#aim, holdingsOf(homes), [...writable])).size > 0;) {
      for (const [server, shares] of plan) {
        for (const shareNumber of shares) {
          if (fits(server, size)) homes.push({ server, shareNumber });
          else writable.delete(server);
        }
      }
    }
    return holdingsOf(homes);
  }

  /** Those that would be given a share, and take none of its size. */
  get tooSmall(): Server[] {
    const all = new Set([
      ...this.#replaceable().map(({ server }) => server),
      ...this.#candidates(),
    ]);
    return [...all].filter((server) => !this.#hasRoomOn(server));
  }

  /** Short of `least`, it dials lost servers again. It fails only as a `WriteConflict`. */
  async run(least: Omit<Demand, "total">): Promise<void> {
    const { needed, total } = this.#encoded.version.shape;
    const { older, reserve, rivals } = this.#order();
    this.#latecomers = reserve.length > 0 ? [] : undefined;
    await this.#replace(older);
    const isSafe = await this.#outgrow(reserve);
    reserve.push(...this.#latecomers ?? []);
    this.#latecomers = undefined;
    // A new encoding is not worth a moment in which neither version can be read.
    const isOptional = needed !== (this.#survey.best?.version.shape.needed ?? needed);
    if (!isSafe && isOptional && holdingsOf(reserve).size > 1) return;
    const mayLackNumbers = total < this.#safeCount && this.#placedCount() < needed;
    await this.#replace(mayLackNumbers ? await this.#replaceTogether(reserve) : reserve);
    await this.#replace(rivals, false);
    await this.#houseTheRest();
    if (!this.#hasConflict && shortfallOf(this.placed, least)) {
      await this.#context.roster.revive();
      await this.#houseTheRest();
    }
    if (this.#hasConflict) throw new WriteConflict(this.#mayHaveStored);
  }

  /** The current version is out of reach, and any share in sight may be one that it needs. */
  get #isBlind(): boolean {
    return this.#survey.unheard.size > 0 && !this.#survey.best;
  }

  /** However so many shares are split between the old version and the new, one can be read. */
  get #safeCount(): number {
    const { needed } = this.#encoded.version.shape;
    const base = this.#survey.best ?? this.#survey.superseded;
    return needed + (base?.version.shape.needed ?? needed) - 1;
  }

  #spared(): SeenShare[] {
    if (!this.#options.sparesRivals) return [];
    const { prefix, version: { sequenceNumber } } = this.#encoded;
    return this.#survey.shares.filter(({ head }) =>
      head && head.version.sequenceNumber >= sequenceNumber && !equalBytes(head.prefix, prefix)
    );
  }

  #replaceable(): SeenShare[] {
    const { total } = this.#encoded.version.shape;
    const spared = this.#spared();
    return this.#survey.shares.filter((share) =>
      share.shareNumber < total && share.server !== this.#options.avoid &&
      !spared.includes(share) &&
      // An uncertified server's share is kept up to date, but it cannot get one by claiming it.
      (share.server.isPermitted || (share.head && !share.damage))
    );
  }

  #hasRoomOn({ version }: Server): boolean {
    return (this.#encoded.shareSize ?? 0) <= (version?.maxMutableShareSize ?? Infinity);
  }

  #writable(): Server[] {
    return this.#candidates().filter((server) => this.#hasRoomOn(server));
  }

  #candidates(): Server[] {
    const { answers, cap } = this.#survey;
    const { isNew, avoid } = this.#options;
    return this.#context.roster.homesFor(cap.storageIndex).filter((server) =>
      (isNew || answers.has(server)) && !this.failed.has(server) && server.takesNewShares &&
      server !== avoid
    );
  }

  /** A rival's shares go last, once it can no longer finish without meeting one of ours. */
  #order(): Record<"older" | "reserve" | "rivals", SeenShare[]> {
    const { sequenceNumber } = this.#encoded.version;
    const held = this.#replaceable()
      .sort((a, b) => a.shareNumber - b.shareNumber || (a.server.id < b.server.id ? -1 : 1));
    const reserve = this.#reserveAmong(held);
    const isOlder = ({ head }: SeenShare): boolean =>
      (head?.version.sequenceNumber ?? 0) < sequenceNumber;
    return {
      older: held.filter((share) => isOlder(share) && !reserve.includes(share)),
      reserve,
      rivals: held.filter((share) => !isOlder(share) && !reserve.includes(share)),
    };
  }

  /**
   * Shares are replaced in place, so a write that is cut off leaves two versions. Of 2k − 1 shares,
   * one version has k. With fewer, k old ones are kept until the new version can do without them.
   * They are the last k, so a writer who has seen only some shares gives up none that another keeps.
   */
  #reserveAmong(held: readonly SeenShare[]): SeenShare[] {
    const base = this.#survey.best ?? this.#survey.superseded;
    if (this.#isBlind) return held.filter((share) => share.head);
    if (!base || equalBytes(base.prefix, this.#encoded.prefix)) return [];
    const { needed } = base.version.shape;
    const shares = held.filter((share) => base.shares.includes(share));
    const distinct = [...new Map(shares.map((share) => [share.shareNumber, share])).values()];
    return distinct.length >= this.#safeCount ? [] : distinct.slice(-needed);
  }

  /** Adds shares beside the old ones until `reserve` can go. False if room runs out first. */
  async #outgrow(reserve: readonly SeenShare[]): Promise<boolean> {
    const { needed } = this.#aim;
    const reserved = new Set(reserve.map(({ shareNumber }) => shareNumber));
    const isSafe = (placed: Set<number>): boolean =>
      placed.size >= needed || (!this.#isBlind && placed.union(reserved).size >= this.#safeCount);
    const failedBefore = new Set(this.failed.keys());
    for (let placed; reserve.length > 0 && !isSafe(placed = distinctSharesOf(this.placed));) {
      const unwanted = placed;
      const taken = holdingsOf([...this.#survey.shares, ...this.#latecomers!]);
      const plan = planShares(this.#aim, this.placed, this.#writable(), (server, usual) => {
        return usual.filter((share) => !unwanted.has(share) && !taken.get(server)?.has(share));
      });
      const homes = [...plan].flatMap(([server, shares]) => shares.map((n) => ({ server, n })));
      const next = homes.find(({ n }) => !reserved.has(n)) ?? homes[0];
      if (!next) break;
      await this.#write(next.server, next.n);
      if (this.#hasConflict) throw new WriteConflict(this.#mayHaveStored);
    }
    // A server that takes no further share may still let one be replaced.
    for (const server of this.failed.keys()) {
      if (!failedBefore.has(server)) this.failed.delete(server);
    }
    return isSafe(distinctSharesOf(this.placed));
  }

  /**
   * A server that holds every share number has no spare one for `outgrow`. Its shares go in one
   * request, which our own end cannot cut in half. Resolves to those that are still to be replaced.
   */
  async #replaceTogether(shares: readonly SeenShare[]): Promise<SeenShare[]> {
    const left: SeenShare[] = [];
    for (const [server, held] of Map.groupBy(shares, (share) => share.server)) {
      const isDone = held.length > 1 &&
        await this.#swap(server, held.map((seen) => [seen.shareNumber, seen])).catch((error) => {
          if (!(error instanceof TahoeError)) throw error;
          this.#mayHaveStored = true;
        });
      if (!isDone) left.push(...held);
      else for (const { shareNumber } of held) this.#notePlaced(server, shareNumber);
    }
    return left;
  }

  #notePlaced(server: Server, shareNumber: number): void {
    this.#mayHaveStored = true;
    this.placed.set(server, (this.placed.get(server) ?? new Set<number>()).add(shareNumber));
    this.#record.progress = this.#placedCount() / this.#encoded.version.shape.total;
  }

  /**
   * The first share of a write goes alone, the same for every writer, so that the losers of a race
   * leave nothing behind and cannot split the file into pieces too small to read.
   */
  async #replace(shares: readonly SeenShare[], mayLead = true): Promise<void> {
    const left = [...shares];
    while (left.length > 0) {
      const goesAlone = mayLead && this.placed.size === 0;
      const wave = left.splice(0, goesAlone ? 1 : Infinity);
      if (goesAlone && this.failed.has(wave[0].server)) continue;
      await Promise.all(wave.map((seen) => this.#write(seen.server, seen.shareNumber, seen)));
      if (this.#hasConflict) throw new WriteConflict(this.#mayHaveStored);
    }
  }

  #placedCount(): number {
    return distinctSharesOf(this.placed).size;
  }

  /** Each round places every missing share or rules a server out, so this ends. */
  async #houseTheRest(): Promise<void> {
    const spared = holdingsOf(this.#spared());
    while (!this.#hasConflict) {
      const plan = planShares(this.#aim, this.placed, this.#writable(), (server, usual) => {
        return spared.has(server)
          ? usual.filter((share) => !spared.get(server)!.has(share))
          : usual;
      });
      if (plan.size === 0) return;
      await Promise.all(
        [...plan].flatMap(([server, shares]) => shares.map((share) => this.#write(server, share))),
      );
    }
  }

  async #write(server: Server, shareNumber: number, seen?: SeenShare): Promise<void> {
    try {
      const isCurrent = seen?.head && !seen.damage &&
        equalBytes(seen.head.prefix, this.#encoded.prefix);
      for (let tries = 1; !isCurrent && !await this.#swap(server, [[shareNumber, seen]]); tries++) {
        seen = (await this.#survey.probe(server)).find((s) => s.shareNumber === shareNumber);
        if (this.#isRival(seen)) return void (this.#hasConflict = true);
        const { best } = this.#survey;
        if (this.#latecomers && seen?.head && best && equalBytes(seen.head.prefix, best.prefix)) {
          return void this.#latecomers.push(seen);
        }
        if (tries === MAX_SWAPS) {
          throw new TahoeError("conflict", `share ${shareNumber} keeps changing`);
        }
      }
      this.#notePlaced(server, shareNumber);
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      this.#mayHaveStored = true;
      this.failed.set(server, describeFailure(error));
    }
  }

  /** Only a signed version that is news counts, so a server cannot fake a conflict. */
  #isRival(share: SeenShare | undefined): boolean {
    if (!share?.head) return false;
    const { prefix, version } = share.head;
    // A later version that was seen on a few servers and has spread since is a writer at work.
    const { best } = this.#survey;
    const known = [this.#encoded, best].some((other) => other && equalBytes(other.prefix, prefix));
    return !known && version.sequenceNumber >= (best?.version.sequenceNumber ?? 0);
  }

  /** All of them, or none if one is not as it was seen. */
  async #swap(server: Server, shares: [shareNumber: number, seen?: SeenShare][]): Promise<boolean> {
    const { storageIndex } = this.#survey.cap;
    let size = 0;
    const changes = new Map<number, ShareChange>();
    for (const [shareNumber, seen] of shares) {
      const change = await this.#encoded.changeOf(shareNumber, seen);
      const specimen = seen?.start.subarray(0, TESTED_SIZE) ?? NO_BYTES;
      const tests = [{ offset: 0, size: TESTED_SIZE, specimen }];
      for (const { data } of change.writes) size += data.length;
      changes.set(shareNumber, { ...change, tests });
    }
    const write = {
      writeEnabler: writeEnablerOf(this.#options.enablerSeed, server.entry.furl.tubId),
      lease: this.#leases(server),
      changes,
      reads: [],
    };
    const { success } = await server.ask(undefined, (storage, signal) => {
      return storage.writeMutable(storageIndex, write, signal);
    }, size);
    for (const [shareNumber, { writes }] of success ? changes : []) {
      if (writes.length > 1) continue;
      setDamage(this.#context.ledger, server, { storageIndex, shareNumber }, undefined);
    }
    return success;
  }
}
