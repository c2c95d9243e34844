// Finds the shares of one immutable file, asking more servers as the download needs them.

import type { ChkCap } from "../../../core/caps.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Server } from "../../grid/server.ts";
import { type ImmutableListing, MAX_OFFER_SIZE } from "../../storage/storage.ts";
import type { Context } from "../context.ts";
import { reportCorruption } from "../ledger/damage.ts";
import type { Candidate, Supply } from "../gather.ts";
import type { DownloadRecord } from "../../transfers/download.ts";
import { describeFailure } from "../../transfers/transfer.ts";
import { ShareBytes } from "../share_bytes.ts";
import type { OpenShare } from "./share.ts";

const QUERY_MILLISECONDS = 30_000;
/** With no answer for this long, further servers are asked as well. */
const WIDEN_MILLISECONDS = 250;
/** A file this small costs less to read than all its servers cost to ask, so a few are asked first. */
const SMALL_FILE_SIZE = 128 * 1024;
/** More than the hashes and the extension block of a share of one segment. */
export const SHARE_OVERHEAD = 1024;
const FEW_MILLISECONDS = 20;
/** Lost servers get another chance at most this often, so a download that cannot finish ends. */
const REVIVE_MILLISECONDS = 10_000;
const MAX_REVIVALS = 3;

export interface FoundShare extends Candidate {
  readonly bytes: ShareBytes;
  opening?: Promise<OpenShare>;
  isReported?: boolean;
  isStandingBy?: boolean;
}

export class ShareFinder implements Supply<FoundShare> {
  candidates: FoundShare[] = [];
  usualTime?: number;
  leeway?: number;

  readonly #context: Context;
  readonly #cap: ChkCap;
  readonly #record: DownloadRecord;
  readonly #signal: AbortSignal;
  readonly #asked = new Set<Server>();
  readonly #lost = new Set<Server>();
  readonly #queries = new Set<Promise<void>>();
  #looking?: Promise<boolean>;
  #revivals = 0;
  #revivedAt = -Infinity;
  #capError?: TahoeError;

  constructor(context: Context, cap: ChkCap, record: DownloadRecord, signal: AbortSignal) {
    this.#context = context;
    this.#cap = cap;
    this.#record = record;
    this.#signal = signal;
  }

  nextAnswer(): Promise<void> | undefined {
    return this.#queries.size > 0 ? Promise.race(this.#queries) : undefined;
  }

  more(): Promise<boolean> {
    return this.#looking ??= this.#look().finally(() => this.#looking = undefined);
  }

  /** Tells the finder that the download has moved on, so it may wait for lost servers again. */
  progressed(): void {
    if (this.#context.clock.monotonic() - this.#revivedAt > REVIVE_MILLISECONDS) this.#revivals = 0;
  }

  failed(share: FoundShare, error: TahoeError): void {
    const { server, shareNumber } = share;
    this.#record.problems.set(server, `share ${shareNumber}: ${describeFailure(error)}`);
    if (error.kind === "corrupt") return this.#reportCorrupt(share, error.message);
    if (error.kind === "malformed" && share.opening) this.#capError = error;
    this.candidates = this.candidates.filter((other) => other !== share);
    if (error.kind === "unreachable") this.#lost.add(server);
  }

  overtaken({ server }: FoundShare): void {
    this.#record.totalsOf(server).overtaken++;
  }

  shortage(found: number): TahoeError {
    const damaged = this.candidates.filter((share) => share.isReported).length;
    const notes = [this.#context.roster.describe()];
    if (damaged > 0) notes.push(`${damaged} of the shares are damaged, or the cap is mistyped`);
    if (this.#capError) notes.push(this.#capError.message);
    // Programs look for Python's names for these two.
    const message = this.#record.shares.size === 0
      ? "NoSharesError: no shares of the file were found"
      : `NotEnoughSharesError: found ${found} good share${
        found === 1 ? "" : "s"
      }, and the file needs ${this.#cap.needed}`;
    return new TahoeError("unrecoverable", message, { hint: notes.join("; ") });
  }

  async #look(): Promise<boolean> {
    const { roster, clock } = this.#context;
    this.#signal.throwIfAborted();
    const { needed, size } = this.#cap;
    if (this.#asked.size === 0 && size <= SMALL_FILE_SIZE) this.#widen(needed);
    const sound = this.candidates.filter(({ penalty }) => penalty === 0).length;
    const areFewEnough = this.#asked.size === needed && sound + this.#queries.size >= needed;
    if (this.#queries.size < (areFewEnough ? 1 : needed)) this.#widen();
    if (this.#queries.size === 0 && this.#mayRevive()) {
      this.#revivals++;
      this.#revivedAt = clock.monotonic();
      await roster.revive();
      for (const server of this.#lost) this.#asked.delete(server);
      this.#lost.clear();
      this.#widen();
    }
    if (this.#queries.size === 0) return false;
    const widened = Promise.withResolvers<void>();
    const delay = this.#asked.size === needed ? FEW_MILLISECONDS : WIDEN_MILLISECONDS;
    const cancel = clock.after(delay, () => this.#widen() && widened.resolve());
    await Promise.race([...this.#queries, widened.promise]);
    cancel();
    return true;
  }

  #mayRevive(): boolean {
    return this.#revivals === 0 || (this.#lost.size > 0 && this.#revivals < MAX_REVIVALS);
  }

  /** Asks the next servers in the file's order. False if all have been asked. */
  #widen(count = Math.max(this.#cap.total, this.#asked.size)): boolean {
    const next = this.#context.roster.orderFor(this.#cap.storageIndex)
      .filter((server) => !this.#asked.has(server))
      .slice(0, count);
    for (const server of next) {
      this.#asked.add(server);
      const query = this.#query(server).finally(() => this.#queries.delete(query));
      this.#queries.add(query);
    }
    return next.length > 0;
  }

  async #query(server: Server): Promise<void> {
    const { storageIndex, needed, total, size } = this.#cap;
    // The first few are the ones that will be read, so a small share may as well come at once.
    const likelySize = Math.ceil(size / needed) + SHARE_OVERHEAD;
    const contentSize = this.#asked.size <= needed && likelySize <= MAX_OFFER_SIZE ? likelySize : 0;
    const record = this.#record;
    const event = record.queries.add({ server, start: record.elapsed() });
    // Not aborted with the download: the answer is tiny, and aborting would cost the connection.
    const answer = server.query(undefined, (storage, signal) => {
      return storage.listImmutable(storageIndex, signal, { contentSize });
    }, QUERY_MILLISECONDS);
    let listing: ImmutableListing;
    try {
      listing = await record.track(event, answer);
      event.shareNumbers = listing.held.filter((share) => share < total);
    } catch (error) {
      record.problems.set(server, describeFailure(error));
      this.#lost.add(server);
      return;
    }
    if (event.shareNumbers.length > 0) record.shares.set(server, new Set(event.shareNumbers));
    for (const shareNumber of event.shareNumbers) {
      if (this.candidates.some((c) => c.server === server && c.shareNumber === shareNumber)) {
        continue;
      }
      const bytes = this.#bytesOf(server, shareNumber);
      const content = listing.contents?.get(shareNumber);
      if (content) {
        const request = { server, shareNumber, offset: 0, length: content.length };
        bytes.remember(0, Infinity, record.trackRequest(request, () => Promise.resolve(content)));
      }
      this.candidates.push({ server, shareNumber, penalty: 0, bytes });
    }
  }

  #bytesOf(server: Server, shareNumber: number): ShareBytes {
    const address = {
      kind: "immutable",
      storageIndex: this.#cap.storageIndex,
      shareNumber,
    } as const;
    return new ShareBytes((offset, into, signal) => {
      const request = { server, shareNumber, offset, length: into.length };
      return this.#record.trackRequest(request, () => {
        return server.read(address, offset, into, signal);
      });
    }, this.#signal);
  }

  #reportCorrupt(share: FoundShare, reason: string): void {
    const { server, shareNumber } = share;
    const { storageIndex } = this.#cap;
    this.#record.noteCorruption(server, shareNumber);
    if (share.isReported) return;
    share.isReported = true;
    reportCorruption(
      this.#context,
      server,
      { kind: "immutable", storageIndex, shareNumber },
      reason,
    );
  }
}
