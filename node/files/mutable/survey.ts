// Which versions of a mutable file the servers hold. Only signed versions are believed.

import { compareBytes, equalBytes } from "../../../base/bytes.ts";
import { counted } from "../../../base/counted.ts";
import type { MutableCap } from "../../../core/caps.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import { fingerprintOf } from "../../../core/hashes.ts";
import { type Head, HEAD_SIZE, parseHead, type Version } from "../../../core/mutable/layout.ts";
import { isSignedBy } from "../../../core/mutable/signing_key.ts";
import { unitCountOf } from "../../grid/policy.ts";
import type { Server } from "../../grid/server.ts";
import type { Context } from "../context.ts";
import type { VersionRow } from "../ledger/rows.ts";
import { isCurrent, versionRowOf } from "../ledger/versions.ts";
import { describeFailure, TransferRecord } from "../../transfers/transfer.ts";
import { isOfEarlierBirth } from "./birth.ts";

const FRESH_MILLISECONDS = 1000;

export type Purpose = "read" | "write" | "check";

export interface SeenShare {
  readonly server: Server;
  readonly shareNumber: number;
  /** Its first `HEAD_SIZE` bytes. */
  readonly start: Uint8Array;
  /** Absent if it is not signed by the file's key. */
  readonly head?: Head;
  /** Why it cannot be used. */
  damage?: string;
}

export interface Holding {
  readonly version: Version;
  readonly prefix: Uint8Array;
  /** Those not known to be damaged. */
  readonly shares: readonly SeenShare[];
  readonly distinct: number;
  readonly isRecoverable: boolean;
}

const watchers = new WeakMap<Context, (survey: Survey) => void>();

/** A gateway's one watcher hears what each read or write of a mutable file finds on the servers. */
export function watchSurveys(context: Context, watcher: (survey: Survey) => void): void {
  watchers.set(context, watcher);
}

export class Survey {
  readonly cap: MutableCap;
  /** The servers that have answered. */
  readonly answers: Map<Server, readonly SeenShare[]> = new Map();
  /** Those that were away, or were asked and did not answer. */
  readonly unheard: Set<Server> = new Set();
  /** What this gateway has written of the file. */
  readonly own: VersionRow;
  readonly #context: Context;
  readonly #asked = new Set<Server>();
  readonly #began: { time: number; publications: number };
  /** The shares of a version have one signature, which need not be checked for each. */
  #lastSigned?: Head;

  constructor(context: Context, cap: MutableCap) {
    this.#context = context;
    this.cap = cap;
    this.own = versionRowOf(context.ledger, cap.storageIndex);
    this.#began = { time: context.clock.monotonic(), publications: context.publications };
  }

  /**
   * A `check` asks every server, and the others ask further only if the newest version is in doubt.
   * Each server that is asked is waited for: a write during an outage may have reached it alone.
   */
  static async take(
    context: Context,
    cap: MutableCap,
    purpose: Purpose,
    signal?: AbortSignal,
  ): Promise<Survey> {
    const survey = new Survey(context, cap);
    const record = context.history.add(new TransferRecord("mapupdate", context.clock));
    record.storageIndex = cap.storageIndex;
    record.purpose = purpose;
    record.status = `Asking servers, to ${purpose}`;
    await record.run(async () => {
      await (purpose === "read" ? context.roster.settled() : context.roster.revive());
      const first = purpose === "check" ? Infinity : 2 * context.client.total;
      await survey.#askNext(first, record, signal);
      const isWider = survey.widestTotal > context.client.total;
      if (isWider || !survey.#isPlain()) await survey.#askNext(Infinity, record, signal);
      if (survey.#isPlain()) return;
      await context.roster.revive();
      for (const server of survey.#asked) {
        if (!survey.answers.has(server)) survey.#asked.delete(server);
      }
      await survey.#askNext(Infinity, record, signal);
    });
    if (purpose !== "check") watchers.get(context)?.(survey);
    return survey;
  }

  /** Whether a write can start from it. If another gateway has written since, that is a conflict. */
  get isFresh(): boolean {
    const { clock, publications } = this.#context;
    return publications === this.#began.publications && this.unheard.size === 0 &&
      clock.monotonic() - this.#began.time < FRESH_MILLISECONDS && this.holdings.length === 1;
  }

  /** Of any version that was seen, or that this gateway may have left on an absent server. */
  get highestNumber(): number {
    return Math.max(this.holdings[0]?.version.sequenceNumber ?? 0, this.own.tried);
  }

  /** The most shares of any version. A write of fewer would leave some of that one for ever. */
  get widestTotal(): number {
    return this.shares.reduce(
      (most, { head }) => Math.max(most, head?.version.shape.total ?? 0),
      0,
    );
  }

  get shares(): SeenShare[] {
    return [...this.answers.values()].flat();
  }

  /** Newest first. Of two from a race, the one that got further may have been acknowledged. */
  get holdings(): Holding[] {
    const signed = this.shares.filter((share) => share.head);
    return [...Map.groupBy(signed, ({ head }) => head!.prefix.toHex()).values()].map((all) => {
      const { version, prefix } = all[0].head!;
      const shares = all.filter((share) => !share.damage);
      const distinct = new Set(shares.map((share) => share.shareNumber)).size;
      return { version, prefix, shares, distinct, isRecoverable: distinct >= version.shape.needed };
    }).sort((a, b) =>
      b.version.sequenceNumber - a.version.sequenceNumber ||
      Number(isComplete(b)) - Number(isComplete(a)) ||
      serverCountOf(b.shares) - serverCountOf(a.shares) || b.distinct - a.distinct ||
      compareBytes(b.version.rootHash, a.version.rootHash)
    );
  }

  /** The newest that can be recovered, unless that is behind what this gateway has acknowledged. */
  get best(): Holding | undefined {
    const { holdings } = this;
    const found = holdings.find((one) => one.isRecoverable && isCurrent(this.own, one.version));
    return found && !this.#isCreatedTwice(holdings[0], found) ? found : undefined;
  }

  /** The newest version with its damaged shares, if only they could make it whole. */
  get salvageable(): Holding | undefined {
    const [newest] = this.holdings;
    if (!newest || newest.isRecoverable || !isCurrent(this.own, newest.version)) return undefined;
    const shares = this.shares.filter(({ head }) => head && equalBytes(head.prefix, newest.prefix));
    const { size } = new Set(shares.map((share) => share.shareNumber));
    return size >= newest.version.shape.needed ? { ...newest, shares } : undefined;
  }

  /** The newest that can be recovered, if it is behind what this gateway has acknowledged. */
  get superseded(): Holding | undefined {
    return this.best ? undefined : this.holdings.find((holding) => holding.isRecoverable);
  }

  /** Of those that hold any version. */
  isOnMostServers({ shares }: Holding): boolean {
    return serverCountOf(shares) > serverCountOf(this.shares.filter((share) => share.head)) / 2;
  }

  /** The error for a file of which only a superseded version can be read. */
  missingVersion(): TahoeError | undefined {
    const [found, { acknowledged }] = [this.superseded?.version.sequenceNumber, this.own];
    if (found === undefined) return undefined;
    const [newest] = this.holdings;
    if (this.#isCreatedTwice(newest, this.superseded!)) return createdTwice(newest.isRecoverable);
    const other = found === acknowledged ? "another write of that number" : `version ${found}`;
    const message =
      `this gateway acknowledged version ${acknowledged}, and the servers that answer have only ${other}`;
    const remedy = "bring the others back, or give that version up with `tahoe accept-loss`";
    return new TahoeError("unrecoverable", message, {
      hint: `${this.#context.roster.describe()}; ${remedy}`,
    });
  }

  requireBest(): Holding {
    const { best, holdings: [newest], shares } = this;
    if (best) return best;
    const missing = this.missingVersion();
    if (missing) throw missing;
    const damaged = shares.filter((share) => share.damage).length;
    const notes = [this.#context.roster.describe()];
    const advice = this.#context.declared?.adviceOnLoss(this.cap, [...this.answers.keys()]);
    if (advice) notes.push(advice);
    if (damaged > 0) notes.push(`${damaged} of the shares are damaged, or the cap is mistyped`);
    const cause = newest
      ? `found ${counted(newest.distinct, "good share")}, ` +
        `and the file needs ${newest.version.shape.needed}`
      : "no shares of the file were found";
    throw new TahoeError("unrecoverable", `UnrecoverableFileError: ${cause}`, {
      hint: notes.join("; "),
    });
  }

  /** What one server holds now. It does not change `answers`. */
  async probe(server: Server, signal?: AbortSignal): Promise<SeenShare[]> {
    const heads = await server.query(signal, (storage, signal) => {
      return storage.readHeads(this.cap.storageIndex, HEAD_SIZE, signal);
    });
    return [...heads].map(([shareNumber, start]) => {
      return { server, shareNumber, start, ...this.#authenticate(start, shareNumber) };
    });
  }

  /** Whether a share still starts as it did. False too if its server cannot tell us. */
  async isUnchanged({ server, shareNumber, start }: SeenShare): Promise<boolean> {
    const shares = await this.probe(server).catch(() => []);
    return shares.some((now) => now.shareNumber === shareNumber && equalBytes(now.start, start));
  }

  /** Whether a server now has a signed version that was not seen. */
  async isOutdated(signal?: AbortSignal): Promise<boolean> {
    const known = new Set(this.holdings.map(({ prefix }) => prefix.toHex()));
    const probes = [...this.answers.keys()].map((server) =>
      this.probe(server, signal).catch(() => [])
    );
    const shares = (await Promise.all(probes)).flat();
    signal?.throwIfAborted();
    return shares.some(({ head }) => head && !known.has(head.prefix.toHex()));
  }

  /** To go on with either of the two would give up what was linked in the other. */
  #isCreatedTwice(newest: Holding, found: Holding): boolean {
    const reliedOn = this.own.acknowledged || found.version.sequenceNumber;
    return isOfEarlierBirth(newest.version.sequenceNumber, reliedOn);
  }

  #isPlain(): boolean {
    const [newest] = this.holdings;
    return newest?.isRecoverable && newest.distinct > newest.version.shape.total / 2 &&
      isCurrent(this.own, newest.version);
  }

  async #askNext(
    count: number,
    record: TransferRecord,
    signal?: AbortSignal,
  ): Promise<void> {
    const { roster } = this.#context;
    for (const server of roster.away) if (!this.answers.has(server)) this.unheard.add(server);
    const { storageIndex } = this.cap;
    // Where any gateway would put the file, and where one that knows of zones would.
    const orders = [roster.orderFor(storageIndex)];
    if (roster.hasZones) orders.push(roster.homesFor(storageIndex));
    const servers = new Set(
      orders.flatMap((order) => order.filter((server) => !this.#asked.has(server)).slice(0, count)),
    );
    await Promise.all([...servers].map(async (server) => {
      this.#asked.add(server);
      this.unheard.add(server);
      try {
        const shares = await record.tally(server, () => this.probe(server, signal));
        this.answers.set(server, shares);
        this.unheard.delete(server);
        if (shares.length > 0) record.shares.set(server, new Set(shares.map((s) => s.shareNumber)));
        const damaged = shares.find((share) => share.damage);
        if (damaged) record.problems.set(server, `share ${damaged.shareNumber}: ${damaged.damage}`);
      } catch (error) {
        if (!(error instanceof TahoeError) && !signal?.aborted) throw error;
        record.problems.set(server, describeFailure(error));
      }
    }));
    signal?.throwIfAborted();
  }

  #authenticate(start: Uint8Array, shareNumber: number): Pick<SeenShare, "head" | "damage"> {
    try {
      const head = parseHead(start);
      const { publicKey, prefix, signature } = head;
      const isKnown = (other?: Head): boolean =>
        other !== undefined && equalBytes(other.prefix, prefix) &&
        equalBytes(other.signature, signature) && equalBytes(other.publicKey, publicKey);
      if (!isKnown(this.#lastSigned)) {
        if (!equalBytes(fingerprintOf(publicKey), this.cap.fingerprint)) {
          return { damage: "its public key does not match the cap" };
        }
        if (!isSignedBy(publicKey, prefix, signature)) {
          return { damage: "its signature fails its check" };
        }
        this.#lastSigned = head;
      }
      return shareNumber < head.version.shape.total
        ? { head }
        : { damage: "it has no such number" };
    } catch (error) {
      if (!isKind(error, "corrupt")) throw error;
      return { damage: error.message };
    }
  }
}

function createdTwice(canReadFirst: boolean): TahoeError {
  const message = "the directory was created a second time, and shares of the first have come back";
  return new TahoeError("unrecoverable", message, {
    hint: "copy out what was linked in the second, with the servers of the first stopped; then " +
      (canReadFirst
        ? "`tahoe accept-loss` gives the second up for the first"
        : "bring back the rest of the first, or give it up with `tahoe accept-loss`"),
  });
}

function isComplete({ distinct, version }: Holding): boolean {
  return distinct === version.shape.total;
}

function serverCountOf(shares: readonly SeenShare[]): number {
  return unitCountOf(shares.map((share) => share.server));
}
