// Writes a new version of a mutable file. Each share is replaced only if it is still what the survey
// saw, so of two writers that overlap, at least one finds out.

import { createHash } from "node:crypto";
import { equalBytes, NO_BYTES } from "../../../core/bytes.ts";
import { TahoeError } from "../../../core/errors.ts";
import { writeEnablerOf } from "../../../core/hashes.ts";
import type { ReadKey } from "../../../core/keys.ts";
import { type Draft, type Encoded, encodeVersion } from "../../../core/mutable/encoder.ts";
import type { Credentials } from "../../../core/mutable/signing_key.ts";
import { type Leases, leasesOn } from "../../grid/leases.ts";
import {
  distinctSharesOf,
  holdingsOf,
  planShares,
  shortfallOf,
  withPlan,
} from "../../grid/policy.ts";
import type { Server } from "../../grid/server.ts";
import type { Context } from "../context.ts";
import { setDamage } from "../ledger/damage.ts";
import { MAX_DEBTS } from "../ledger/debts.ts";
import { noteAcknowledged, noteTried } from "../ledger/versions.ts";
import { describeFailure, TransferRecord } from "../records/transfer.ts";
import type { Holding, SeenShare, Survey } from "./survey.ts";

/** Covers the sequence number and root hash, which no two versions share. */
const TESTED_SIZE = 41;
/** For one share, where what the survey saw was out of date, but no rival is in the way. */
const MAX_SWAPS = 2;

/** Another writer changed the file meanwhile. Some shares of our version may have been written. */
export class WriteConflict extends TahoeError {
  constructor() {
    super(
      "conflict",
      "UncoordinatedWriteError: another gateway changed the file at the same time",
      {
        hint: "read it again to see which version won; let one gateway at a time write to a file",
      },
    );
  }
}

export interface Restoration {
  readonly holding: Holding;
  readonly salts: readonly Uint8Array[];
  /** Where the file's keys are not at hand: what stood in for the read key. No new version is made. */
  readonly standInKey?: ReadKey;
}

export interface Publication {
  readonly survey: Survey;
  /** For a file with a new key, whose shares cannot be anywhere yet, so no server was asked. */
  readonly isNew?: boolean;
  readonly key: Credentials;
  readonly content: Uint8Array;
  /** A user's write, which is acknowledged if this succeeds, and not a repair or a step before one. */
  readonly isChange?: boolean;
  /** By default, one above all that may exist. */
  readonly sequenceNumber?: number;
  /** Makes this version again if it can, from its own salts, and writes the shares that it lacks. */
  readonly restore?: Restoration;
  /** A server whose shares do not count, and that is given none. */
  readonly avoid?: Server;
  readonly signal?: AbortSignal;
}

/** Resolves to the signed prefix of the version that was written. */
export async function publish(context: Context, publication: Publication): Promise<Uint8Array> {
  const { survey, key, content, restore, signal } = publication;
  const { cap, holdings: [newest] } = survey;
  context.publications++;
  const record = context.history.add(new TransferRecord("publish", context.clock));
  Object.assign(record, {
    storageIndex: cap.storageIndex,
    size: content.length,
    status: "Encoding",
  });
  return await record.run(async () => {
    const { needed, total } = (survey.best ?? newest)?.version.shape ?? context.client;
    const { sequenceNumber = survey.highestNumber + 1 } = publication;
    const { randomBytes } = context;
    const draft = { cap, key, sequenceNumber, needed, total, content, randomBytes };
    const encoded = await record.timed("encoding", async () => {
      const again = restore && await encodeAgain(draft, restore);
      if (!again && restore?.standInKey) {
        throw new TahoeError("unsupported", "its shares can be made again only with its write cap");
      }
      return again ?? await encodeVersion(draft);
    });
    // From here on it runs to its end: stopping half-way would leave two versions, each weaker.
    signal?.throwIfAborted();
    record.status = "Sending shares";
    await record.timed("sending", () => new Publisher(context, publication, encoded, record).run());
    return encoded.prefix;
  });
}

export function keyHashOf(encryptedPrivateKey: Uint8Array): string {
  return createHash("sha256").update(encryptedPrivateKey).digest("hex");
}

/** Undefined if its writer encoded it in a way that we do not. */
async function encodeAgain(
  draft: Draft,
  { holding: { version, prefix }, salts, standInKey }: Restoration,
): Promise<Encoded | undefined> {
  const unused = version.format === "SDMF" ? [version.salt] : [...salts];
  const encoded = await encodeVersion({
    ...draft,
    cap: { ...draft.cap, readKey: standInKey ?? draft.cap.readKey },
    sequenceNumber: version.sequenceNumber,
    randomBytes: (length) => unused.shift() ?? draft.randomBytes(length),
  });
  return equalBytes(encoded.prefix, prefix) ? encoded : undefined;
}

class Publisher {
  readonly #context: Context;
  readonly #survey: Survey;
  readonly #encoded: Encoded;
  readonly #record: TransferRecord;
  readonly #leases: Leases;
  readonly #publication: Publication;
  /** Servers that have taken our version, and those that failed to. */
  readonly #placed: Map<Server, Set<number>>;
  readonly #failed: Map<Server, string>;
  #hasConflict = false;

  constructor(
    context: Context,
    publication: Publication,
    encoded: Encoded,
    record: TransferRecord,
  ) {
    this.#context = context;
    this.#survey = publication.survey;
    this.#leases = leasesOn(publication.survey.cap.storageIndex, context.leaseSecret);
    this.#publication = publication;
    this.#encoded = encoded;
    this.#record = record;
    this.#placed = record.shares;
    this.#failed = record.problems;
  }

  async run(): Promise<void> {
    const { ledger } = this.#context;
    const { isChange, isNew } = this.#publication;
    const [{ version }, { storageIndex }] = [this.#encoded, this.#survey.cap];
    const happy = this.#happinessWanted();
    if (happy > 1) await this.#requireServers(happy);
    if (!isNew && !this.#isRestoring()) {
      noteTried(ledger, storageIndex, version);
      if (this.#survey.unheard.length > 0) await ledger.sync();
      else ledger.flush();
    }

    await this.#send(happy);
    const shortfall = shortfallOf(this.#placed, { needed: version.shape.needed, happy });
    const hasDebt = (this.#placed.size > 0 || !isNew) && this.#noteDebt();
    if (shortfall) {
      await ledger.flush();
      throw this.#tooFewServers(shortfall);
    }
    const replacesOlder = isChange && !isNew;
    if (replacesOlder) noteAcknowledged(ledger, storageIndex, version);
    // Where every server took part, no older version is left for a power cut to expose.
    if (replacesOlder && this.#missed().length > 0) await ledger.sync();
    else await (hasDebt ? ledger.sync().catch(() => {}) : ledger.flush());
  }

  async #send(happy: number): Promise<void> {
    const { needed } = this.#encoded.version.shape;
    for (const wave of this.#waves()) {
      await Promise.all(wave.map((seen) => this.#write(seen.server, seen.shareNumber, seen)));
      if (this.#hasConflict) throw new WriteConflict();
    }
    await this.#houseTheRest();
    if (!this.#hasConflict && shortfallOf(this.#placed, { needed, happy })) {
      await this.#context.roster.revive();
      await this.#houseTheRest();
    }
    if (this.#hasConflict) throw new WriteConflict();
  }

  #happinessWanted(): number {
    const { client, debts } = this.#context;
    const isStrict = client.mutableNeedsHappy || !debts.hasRoomFor(this.#survey.cap);
    if (!this.#publication.isChange || !isStrict) return 0;
    return Math.min(client.happy, this.#encoded.version.shape.total);
  }

  /** Fails while nothing has been changed yet. */
  async #requireServers(happy: number): Promise<void> {
    const { needed, total } = this.#encoded.version.shape;
    await this.#context.roster.revive();
    const held = holdingsOf(this.#replaceable());
    const reach = withPlan(held, planShares(total, held, this.#writable()));
    const shortfall = shortfallOf(reach, { needed, happy });
    if (shortfall) throw this.#tooFewServers(shortfall.replace("reached", "would reach"));
  }

  #tooFewServers(shortfall: string): TahoeError {
    const { roster, debts } = this.#context;
    const notes = [...this.#failed].slice(0, 3).map(([{ name }, problem]) => `${name}: ${problem}`);
    if (!debts.hasRoomFor(this.#survey.cap)) {
      notes.push(`${MAX_DEBTS} thin writes wait for servers`);
    }
    return new TahoeError("unhappy", `NotEnoughServersError: ${shortfall}`, {
      hint: [roster.describe(), ...notes].join("; "),
    });
  }

  #isRestoring(): boolean {
    const { restore } = this.#publication;
    return restore !== undefined && equalBytes(restore.holding.prefix, this.#encoded.prefix);
  }

  /** The servers that this write did not reach. */
  #missed(): Server[] {
    return [...this.#survey.unheard, ...this.#failed.keys()];
  }

  #noteDebt(): boolean {
    const { ledger, debts } = this.#context;
    const { key, isNew, avoid } = this.#publication;
    const { cap, best, shares } = this.#survey;
    const { shape } = this.#encoded.version;
    if (avoid) return false;
    const isAccountedFor = best?.distinct === shape.total && !ledger.debts.get(cap.storageIndex);
    const behind = isNew
      ? []
      : this.#missed().filter((server) =>
        this.#survey.answers.has(server) ? shares.some((s) => s.server === server) : !isAccountedFor
      );
    const secrets = {
      enablerSeed: key.enablerSeed.toHex(),
      keyHash: keyHashOf(key.encryptedPrivateKey),
    };
    return debts.note({ cap, shape, holdings: this.#placed, secrets, behind });
  }

  /** Without keys a rival cannot be outranked, so its writer would not learn that it had lost. */
  #spared(): SeenShare[] {
    if (!this.#publication.restore?.standInKey) return [];
    const { prefix, version: { sequenceNumber } } = this.#encoded;
    return this.#survey.shares.filter(({ head }) =>
      head && head.version.sequenceNumber >= sequenceNumber && !equalBytes(head.prefix, prefix)
    );
  }

  #replaceable(): SeenShare[] {
    const { total } = this.#encoded.version.shape;
    const spared = this.#spared();
    return this.#survey.shares.filter((share) => !spared.includes(share)).filter((
      { server, shareNumber, head, damage },
    ) =>
      shareNumber < total && server !== this.#publication.avoid &&
      // An uncertified server's share is kept up to date, but it cannot get one by claiming it.
      (server.isPermitted || (head && !damage))
    );
  }

  #writable(): Server[] {
    const { answers, cap } = this.#survey;
    const { isNew, avoid } = this.#publication;
    return this.#context.roster.orderFor(cap.storageIndex).filter((server) =>
      (isNew || answers.has(server)) && !this.#failed.has(server) && server.takesNewShares &&
      server !== avoid
    );
  }

  /**
   * The shares to replace, in order. One goes alone, the same for every writer, so that the losers
   * of a race leave nothing behind and cannot split the file into pieces too small to read. A
   * rival's shares go last, once it can no longer finish without meeting one of ours.
   */
  *#waves(): Generator<SeenShare[]> {
    const { sequenceNumber } = this.#encoded.version;
    const held = this.#replaceable()
      .sort((a, b) => a.shareNumber - b.shareNumber || (a.server.id < b.server.id ? -1 : 1));
    const older = held.filter(({ head }) => (head?.version.sequenceNumber ?? 0) < sequenceNumber);
    const rivals = held.filter((share) => !older.includes(share));
    while (older.length > 0 && this.#placed.size === 0) {
      const first = older.shift()!;
      if (!this.#failed.has(first.server)) yield [first];
    }
    yield older;
    yield rivals;
  }

  #placedCount(): number {
    return distinctSharesOf(this.#placed).size;
  }

  /** Each round places every missing share or rules a server out, so this ends. */
  async #houseTheRest(): Promise<void> {
    const { shape: { total } } = this.#encoded.version;
    const spared = holdingsOf(this.#spared());
    while (!this.#hasConflict) {
      const plan = planShares(total, this.#placed, this.#writable(), (server, usual) => {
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
      for (let tries = 1; !isCurrent && !await this.#swap(server, shareNumber, seen); tries++) {
        seen = (await this.#survey.probe(server)).find((s) => s.shareNumber === shareNumber);
        if (this.#isRival(seen)) return void (this.#hasConflict = true);
        if (tries === MAX_SWAPS) {
          throw new TahoeError("conflict", `share ${shareNumber} keeps changing`);
        }
      }
      this.#placed.set(server, (this.#placed.get(server) ?? new Set<number>()).add(shareNumber));
      this.#record.progress = this.#placedCount() / this.#encoded.version.shape.total;
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      this.#failed.set(server, describeFailure(error));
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

  async #swap(server: Server, shareNumber: number, seen?: SeenShare): Promise<boolean> {
    const { storageIndex } = this.#survey.cap;
    const data = this.#encoded.shareOf(shareNumber);
    const specimen = seen?.start.subarray(0, TESTED_SIZE) ?? NO_BYTES;
    const change = {
      tests: [{ offset: 0, size: TESTED_SIZE, specimen }],
      writes: [{ offset: 0, data }],
      newLength: data.length,
    };
    const write = {
      writeEnabler: writeEnablerOf(this.#publication.key.enablerSeed, server.entry.furl.tubId),
      lease: this.#leases(server),
      changes: new Map([[shareNumber, change]]),
      reads: [],
    };
    const { success } = await server.ask(undefined, (storage, signal) => {
      return storage.writeMutable(storageIndex, write, signal);
    }, data.length);
    if (success) setDamage(this.#context.ledger, server, { storageIndex, shareNumber }, undefined);
    return success;
  }
}
