// Asks servers after a few of the shares that they should hold. A connection alone does not show that
// a server still answers, or that it has not been emptied or put back to an old copy.

import { TahoeError } from "../../../base/errors.ts";
import { fromBase32 } from "../../../core/base32.ts";
import { KEY_SIZE, type StorageIndex } from "../../../core/keys.ts";
import type { Context } from "../../files/context.ts";
import type { Server } from "../../grid/server.ts";
import { countCurrentShares, type ShareCount } from "./current_shares.ts";
import type { Inventory } from "./inventory.ts";
import type { CheckSummary } from "./inventory_file.ts";
import { hasHolder, type Spread, withoutShares } from "./spread.ts";

/** For each server. One that has none of so many is taken to have been emptied. */
export const SAMPLED_FILES = 8;
/** Besides those: so many of the files last stored, and of those last changed, which an old copy lacks. */
const RECENT_FILES = 4;
/** The samples are picked among these, which are evenly spaced from the oldest file to the newest. */
const CANDIDATE_FILES = 2000;
export const SPOT_CHECK_MILLISECONDS = 300_000;
/** Files that reads have had trouble with, and that wait to be asked after. */
export const MAX_DOUBTS = 100;

interface Outcome {
  /** The server's own, so that it shows whether it has been away since. */
  readonly changedAt: number;
  readonly at: number;
  readonly result: "whole" | "short" | "failed";
}

/** What one `run` asks after. */
interface Questions {
  readonly doubts: readonly StorageIndex[];
  /** Lists of rows in `files`, the latest first. */
  readonly recent: readonly (readonly number[])[];
  /** A mutable file's holders are asked once, and together, since their versions are compared. */
  readonly counts: Map<string, ReturnType<typeof countCurrentShares>>;
  readonly signal: AbortSignal;
}

export class SpotChecks {
  /** The units of servers that were found to lack shares, each with the check that had seen them. */
  readonly #short = new Map<string, CheckSummary | undefined>();
  readonly #context: Context;
  readonly #inventory: Inventory;
  readonly #outcomes = new WeakMap<Server, Outcome>();
  readonly #doubts = new Map<string, { readonly storageIndex: StorageIndex }>();
  /** Moves the samples on, so that each time has others. */
  #turn = 0;

  constructor(context: Context, inventory: Inventory) {
    this.#context = context;
    this.#inventory = inventory;
  }

  isUp(server: Server): boolean {
    return server.isConnected && !server.isInDoubt && this.#latestOf(server)?.result !== "failed";
  }

  /** Since the last check of all files. */
  hasLostShares({ unit }: Server): boolean {
    return this.#short.has(unit) && this.#short.get(unit) === this.#inventory.lastCheck;
  }

  /** Whether something may have been lost that the next `run` would show. */
  get isPending(): boolean {
    return this.#doubts.size > 0 ||
      this.#context.roster.servers.some((one) =>
        this.isUp(one) && this.#latestOf(one)?.result !== "whole"
      );
  }

  /** The servers that are to be asked without anyone's waiting for it. */
  get due(): Server[] {
    const { roster, clock } = this.#context;
    return roster.servers.filter((server) => {
      const latest = this.#latestOf(server);
      const isRecent = latest?.result === "whole" &&
        clock.monotonic() - latest.at < SPOT_CHECK_MILLISECONDS;
      return server.isConnected && (!isRecent || this.#doubts.size > 0);
    });
  }

  /** The next `run` asks each of its holders after this file. */
  doubt(storageIndex: StorageIndex): void {
    if (this.#doubts.size < MAX_DOUBTS) this.#doubts.set(storageIndex.toHex(), { storageIndex });
  }

  async run(servers: readonly Server[], signal: AbortSignal): Promise<void> {
    if (servers.length === 0) return;
    const doubts = new Map(this.#doubts);
    this.#turn++;
    const questions: Questions = {
      doubts: [...doubts.values()].map(({ storageIndex }) => storageIndex),
      recent: this.#recentRows(),
      counts: new Map(),
      signal,
    };
    await Promise.all(servers.map((server) => this.#ask(server, questions)));
    // One that was raised again meanwhile may be about something newer than the answers.
    for (const [key, doubt] of doubts) {
      if (this.#doubts.get(key) === doubt) this.#doubts.delete(key);
    }
  }

  #latestOf(server: Server): Outcome | undefined {
    const outcome = this.#outcomes.get(server);
    return outcome?.changedAt === server.changedAt ? outcome : undefined;
  }

  async #ask(server: Server, questions: Questions): Promise<void> {
    const [{ changedAt }, { doubts, recent, signal }] = [server, questions];
    const sample = this.#sampleOf(server);
    const latest = recent.flatMap((rows) => this.#heldBy(server, rows).slice(0, RECENT_FILES))
      .map((row) => this.#inventory.files.storageIndexAt(row));
    const files = new Map([...sample, ...latest, ...doubts].map((file) => [file.toHex(), file]));
    let result: Outcome["result"];
    try {
      if (sample.length === 0) await server.query(signal, (one, signal) => one.version(signal));
      const answers = await Promise.all(
        files.values().map((file) => this.#askAfter(server, file, questions)),
      );
      result = answers.every((answer) => answer === "all") ? "whole" : "short";
      if (result === "short") this.#short.set(server.unit, this.#inventory.lastCheck);
      const absent = answers.slice(0, sample.length).filter((answer) => answer === "none");
      if (absent.length === SAMPLED_FILES) {
        this.#inventory.noteEmptied(this.#inventory.numberOf(server));
      }
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      result = "failed";
    }
    this.#outcomes.set(server, { changedAt, at: this.#context.clock.monotonic(), result });
  }

  /** How many of the shares that it should have it has. The inventory is corrected. */
  async #askAfter(
    server: Server,
    storageIndex: StorageIndex,
    questions: Questions,
  ): Promise<"all" | "some" | "none"> {
    const inventory = this.#inventory;
    const [number, before] = [inventory.numberOf(server), inventory.spreadOf(storageIndex)];
    const expected = before?.holders.get(number)?.length;
    if (!before || !expected) return "all";
    const count = before.kind === "mutable"
      ? await this.#countMutable(server, storageIndex, before, questions)
      : await countImmutable(server, storageIndex, questions.signal);
    if (!count || count.usable >= expected) return "all";
    // Other servers' answers may have changed it meanwhile.
    const spread = inventory.spreadOf(storageIndex) ?? before;
    const missing = Math.max(0, (spread.holders.get(number)?.length ?? 0) - count.usable);
    inventory.correct(storageIndex, { spread: withoutShares(spread, number, missing) });
    return count.hasAny ? "some" : "none";
  }

  async #countMutable(
    server: Server,
    storageIndex: StorageIndex,
    { holders }: Spread,
    { counts, signal }: Questions,
  ): Promise<ShareCount | undefined> {
    const key = storageIndex.toHex();
    if (!counts.has(key)) {
      const servers = this.#context.roster.servers
        .filter((one) => holders.has(this.#inventory.numberOf(one)));
      counts.set(key, countCurrentShares(this.#context, storageIndex, servers, signal));
    }
    const answers = await counts.get(key);
    if (answers && !answers.has(server)) throw new TahoeError("unreachable", "it did not answer");
    return answers?.get(server);
  }

  #sampleOf(server: Server): StorageIndex[] {
    const { files } = this.#inventory;
    const rows = this.#heldBy(server, this.#spaced(files.size, CANDIDATE_FILES));
    return this.#spaced(rows.length, SAMPLED_FILES).map((i) => files.storageIndexAt(rows[i]));
  }

  #recentRows(): number[][] {
    const [{ files }, { rows }] = [this.#inventory, this.#context.ledger.versions];
    const length = Math.min(files.size, CANDIDATE_FILES);
    const changed = [...rows.keys()].slice(-CANDIDATE_FILES).reverse().flatMap((index) => {
      const storageIndex = fromBase32(index, KEY_SIZE) as StorageIndex | undefined;
      return (storageIndex && files.find(storageIndex)) ?? [];
    });
    return [Array.from({ length }, (_, i) => files.size - 1 - i), changed];
  }

  #heldBy(server: Server, rows: readonly number[]): number[] {
    const { files, spreads } = this.#inventory;
    const number = this.#inventory.numberOf(server);
    return rows.filter((row) => hasHolder(spreads[files.get(row, "spread")], number));
  }

  /** One from each of up to `count` equal parts of the numbers below `size`. */
  #spaced(size: number, count: number): number[] {
    const parts = Math.min(size, count);
    const startOf = (part: number): number => Math.floor(part * size / parts);
    return Array.from(
      { length: parts },
      (_, i) => startOf(i) + this.#turn % (startOf(i + 1) - startOf(i)),
    );
  }
}

async function countImmutable(
  server: Server,
  storageIndex: StorageIndex,
  signal: AbortSignal,
): Promise<ShareCount> {
  const { length } = await server.query(
    signal,
    (storage, signal) => storage.listShares("immutable", storageIndex, signal),
  );
  return { hasAny: length > 0, usable: length };
}
