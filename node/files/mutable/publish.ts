// Writes a new version of a mutable file. Each share is replaced only if it is still what the survey
// saw, so of two writers that overlap, at least one finds out.

import { equalBytes, NO_BYTES } from "../../../core/bytes.ts";
import { TahoeError } from "../../../core/errors.ts";
import { writeEnablerOf } from "../../../core/hashes.ts";
import { type Draft, type Encoded, encodeVersion } from "../../../core/mutable/encoder.ts";
import type { SigningKey } from "../../../core/mutable/signing_key.ts";
import { distinctSharesOf, planShares } from "../../grid/happiness.ts";
import { type Leases, leasesOn } from "../../grid/leases.ts";
import type { Server } from "../../grid/server.ts";
import type { Context } from "../context.ts";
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

export interface Publication {
  readonly survey: Survey;
  /** For a file with a new key, whose shares cannot be anywhere yet, so no server was asked. */
  readonly isNew?: boolean;
  readonly key: SigningKey;
  readonly content: Uint8Array;
  /** By default, one above all that were seen. */
  readonly sequenceNumber?: number;
  /** Makes this version again if it can, from its own salts, and writes the shares that it lacks. */
  readonly restore?: { readonly holding: Holding; readonly salts: readonly Uint8Array[] };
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
    const { sequenceNumber = (newest?.version.sequenceNumber ?? 0) + 1 } = publication;
    const { randomBytes } = context;
    const draft = { cap, key, sequenceNumber, needed, total, content, randomBytes };
    const encoded = await record.timed("encoding", async () => {
      return restore && await encodeAgain(draft, restore) || await encodeVersion(draft);
    });
    // From here on it runs to its end: stopping half-way would leave two versions, each weaker.
    signal?.throwIfAborted();
    record.status = "Sending shares";
    await record.timed("sending", () => new Publisher(context, publication, encoded, record).run());
    return encoded.prefix;
  });
}

/** Undefined if its writer encoded it in a way that we do not. */
async function encodeAgain(
  draft: Draft,
  { holding: { version, prefix }, salts }: NonNullable<Publication["restore"]>,
): Promise<Encoded | undefined> {
  const unused = version.format === "SDMF" ? [version.salt] : [...salts];
  const encoded = await encodeVersion({
    ...draft,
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
  readonly #isNew: boolean;
  readonly #avoid?: Server;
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
    this.#isNew = publication.isNew ?? false;
    this.#avoid = publication.avoid;
    this.#encoded = encoded;
    this.#record = record;
    this.#placed = record.shares;
    this.#failed = record.problems;
  }

  async run(): Promise<void> {
    const { needed } = this.#encoded.version.shape;
    const { roster } = this.#context;
    for (const wave of this.#waves()) {
      await Promise.all(wave.map((seen) => this.#write(seen.server, seen.shareNumber, seen)));
      if (this.#hasConflict) throw new WriteConflict();
    }
    await this.#houseTheRest();
    if (!this.#hasConflict && this.#placedCount() < needed) {
      await roster.revive();
      await this.#houseTheRest();
    }
    if (this.#hasConflict) throw new WriteConflict();
    if (this.#placedCount() >= needed) return;
    const problems = [...this.#failed].slice(0, 3).map(([{ name }, problem]) =>
      `${name}: ${problem}`
    );
    const message =
      `NotEnoughServersError: ${this.#placedCount()} shares were stored, and reading needs ${needed}`;
    throw new TahoeError("unhappy", message, { hint: [roster.describe(), ...problems].join("; ") });
  }

  /**
   * The shares to replace, in order. One goes alone, the same for every writer, so that the losers
   * of a race leave nothing behind and cannot split the file into pieces too small to read. A
   * rival's shares go last, once it can no longer finish without meeting one of ours.
   */
  *#waves(): Generator<SeenShare[]> {
    const { sequenceNumber, shape: { total } } = this.#encoded.version;
    const held = this.#survey.shares.filter(({ server, shareNumber, head, damage }) =>
      shareNumber < total && server !== this.#avoid &&
      // An uncertified server's share is kept up to date, but it cannot get one by claiming it.
      (server.isPermitted || (head && !damage))
    ).sort((a, b) => a.shareNumber - b.shareNumber || (a.server.id < b.server.id ? -1 : 1));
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
    const { answers, cap } = this.#survey;
    while (!this.#hasConflict) {
      const writable = this.#context.roster.orderFor(cap.storageIndex).filter((server) =>
        (this.#isNew || answers.has(server)) && !this.#failed.has(server) &&
        server.takesNewShares && server !== this.#avoid
      );
      const plan = planShares(total, this.#placed, writable);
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
    const { storageIndex, writeKey } = this.#survey.cap;
    const data = this.#encoded.shareOf(shareNumber);
    const specimen = seen?.start.subarray(0, TESTED_SIZE) ?? NO_BYTES;
    const change = {
      tests: [{ offset: 0, size: TESTED_SIZE, specimen }],
      writes: [{ offset: 0, data }],
      newLength: data.length,
    };
    const { success } = await server.ask((storage) =>
      storage.writeMutable(storageIndex, {
        writeEnabler: writeEnablerOf(writeKey!, server.entry.furl.tubId),
        lease: this.#leases(server),
        changes: new Map([[shareNumber, change]]),
        reads: [],
      })
    );
    return success;
  }
}
