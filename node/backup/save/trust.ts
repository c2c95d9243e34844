// Decides whether a remembered cap may go into a new snapshot, by asking the grid about many at once.

import { TahoeError } from "../../../base/errors.ts";
import type { Claim, GridFacts, Presence } from "../../tree/tree.ts";
import type { BackupRequest, Counted } from "../request.ts";
import { type Cache, isLiteral, type Lease } from "./cache.ts";
import { blameGrid, type Tally } from "./tally.ts";

/** A second request leaves while one is under way only if it is worth the gateway's while. */
const FULL_REQUEST = 256;
const REQUESTS_AT_ONCE = 2;
/** With `trustsCache`: the part of a lease's length, which is a week of the usual 31 days. */
const TRUSTED_FRACTION = 7 / 31;
const RECHECKS_AT_ONCE = 1024;

interface Question extends PromiseWithResolvers<boolean> {
  readonly claim: Claim;
}

type Request = Pick<BackupRequest, "tree" | "clock" | "isDryRun" | "trustsCache">;

export class Trust {
  readonly #request: Request;
  readonly #facts: GridFacts;
  readonly #cache: Cache;
  readonly #tally: Tally;
  readonly #signal: AbortSignal;
  readonly #known: readonly string[];
  readonly #waiting: Question[] = [];
  #underWay = 0;
  #hasNotedEncoding = false;

  constructor(request: Request, facts: GridFacts, cache: Cache, tally: Tally, signal: AbortSignal) {
    this.#request = request;
    this.#facts = facts;
    this.#cache = cache;
    this.#tally = tally;
    this.#signal = signal;
    this.#known = facts.servers.map(({ id }) => id);
  }

  /** Of what is about to be sent. */
  newLease(): Lease {
    const servers = this.#facts.servers.filter(({ isConnected }) => isConnected);
    return { at: this.#now, servers: servers.map(({ id }) => id) };
  }

  /** A cap of another encoding would undo `tahoe reencode`. */
  hasPresentEncoding(cap: string): boolean {
    const { encoding } = this.#facts;
    const cached = /:(\d+):(\d+):\d+$/.exec(cap)?.slice(1).join("-of-");
    const present = encoding && `${encoding.needed}-of-${encoding.total}`;
    if (!present || !cached || cached === present) return true;
    if (!this.#hasNotedEncoding) {
      this.#tally.note(`what was backed up as ${cached} is read again, and stored as ${present}`);
    }
    this.#hasNotedEncoding = true;
    return false;
  }

  async isOnGrid(cap: string, kind: Counted, path: string): Promise<boolean> {
    if (isLiteral(cap)) return true;
    const lease = this.#cache.lease(cap);
    if (this.#request.trustsCache && lease && this.#isRecent(lease)) return true;
    this.#tally.checking(kind, path);
    return await this.#ask(this.#claimOf(cap, lease));
  }

  /** For the end of a run, in which leases may have aged and shares been lost. */
  async recheck(caps: Iterable<string>): Promise<void> {
    for (const rest = caps[Symbol.iterator]();;) {
      const asked: Promise<boolean>[] = [];
      for (let next; asked.length < RECHECKS_AT_ONCE && !(next = rest.next()).done;) {
        asked.push(this.#ask(this.#claimOf(next.value, this.#cache.lease(next.value))));
      }
      if (asked.length === 0) return;
      if ((await Promise.all(asked)).every(Boolean)) continue;
      throw new TahoeError(
        "unrecoverable",
        "the grid has lost shares while the backup was running",
        {
          hint: "run it again, and what is missing is sent again",
        },
      );
    }
  }

  get #now(): number {
    return this.#request.clock.now() / 1000;
  }

  #isRecent({ at, servers }: Lease): boolean {
    const age = this.#now - at;
    return age >= 0 && age < TRUSTED_FRACTION * this.#facts.leaseSeconds && servers.length > 0 &&
      servers.every((id) => this.#known.includes(id));
  }

  #claimOf(cap: string, lease?: Lease): Claim {
    if (!lease) return { cap };
    const except = this.#known.filter((id) => !lease.servers.includes(id));
    return { cap, lease: { ageSeconds: Math.ceil(this.#now - lease.at), except } };
  }

  #ask(claim: Claim): Promise<boolean> {
    const question = { claim, ...Promise.withResolvers<boolean>() };
    this.#waiting.push(question);
    this.#sendIfDue();
    return question.promise;
  }

  #sendIfDue(): void {
    const least = this.#underWay === 0 ? 1 : FULL_REQUEST;
    if (this.#waiting.length < least || this.#underWay >= REQUESTS_AT_ONCE) return;
    const questions = this.#waiting.splice(0);
    this.#underWay++;
    this.#send(questions).catch(blameGrid).catch((error) =>
      questions.forEach(({ reject }) => reject(error))
    )
      .finally(() => {
        this.#underWay--;
        this.#sendIfDue();
      });
  }

  async #send(questions: readonly Question[]): Promise<void> {
    const [{ tree, isDryRun }, signal, at] = [this.#request, this.#signal, this.#now];
    signal.throwIfAborted();
    let done = 0;
    const claims = questions.map(({ claim }) => claim);
    for await (const group of tree.confirm(claims, { isDryRun, signal })) {
      signal.throwIfAborted();
      this.#answer(questions.slice(done, done += group.length), group, at);
    }
  }

  #answer(questions: readonly Question[], answers: readonly Presence[], at: number): void {
    const renewed: [string, Lease][] = [];
    for (const [i, { state, renewedExcept }] of answers.entries()) {
      const { cap } = questions[i].claim;
      if (state !== "sound") this.#cache.forgetLease(cap);
      else if (renewedExcept) {
        renewed.push([cap, {
          at,
          servers: this.#known.filter((id) => !renewedExcept.includes(id)),
        }]);
      }
    }
    this.#cache.rememberLeases(renewed);
    answers.forEach(({ state }, i) => questions[i].resolve(state === "sound"));
  }
}
