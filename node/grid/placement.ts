// Finds servers for an immutable file's shares, and keeps count of where they are.

import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import type { StorageIndex } from "../../core/keys.ts";
import { unlessAborted } from "../../base/cancel.ts";
import type { ShareWriter } from "../storage/storage.ts";
import type { Leases } from "./leases.ts";
import {
  type Demand,
  type Holdings,
  planShares,
  safetyOf,
  shortfallOf,
  survivesZones,
  withPlan,
} from "./policy.ts";
import type { Roster } from "./roster.ts";
import type { Request, Server } from "./server.ts";

const MAX_PROBLEMS_SHOWN = 3;

export interface PlacementRequest extends Demand {
  readonly roster: Roster;
  readonly leases: Leases;
  readonly storageIndex: StorageIndex;
  readonly shareSize: number;
  /** It does what it can towards the demand, and any spread that can be read will do. */
  readonly isRepair?: boolean;
  /** A server whose shares do not count, and that is given none. */
  readonly avoid?: Server;
  /** Shares that exist but do not count. Their servers are asked to take them again. */
  readonly damaged?: Holdings<Server>;
  /** False after a server has refused to put a new share in the place of a damaged one. */
  readonly replaces?: boolean;
  /** Small shares by number. Servers that can are given them in place of an allocation. */
  readonly contents?: readonly Uint8Array[];
  readonly onFailure?: (server: Server, error: unknown) => void;
  readonly signal?: AbortSignal;
}

export interface Home {
  readonly server: Server;
  readonly shareNumber: number;
}

export interface Destination extends Home {
  readonly writer: ShareWriter;
}

export class Placement {
  /** Shares that were there before, and those still being sent. */
  readonly holdings: Map<Server, Set<number>> = new Map();
  readonly destinations: Set<Destination> = new Set();
  /** Where `contents` have been stored already. */
  readonly delivered: Home[] = [];

  readonly #request: PlacementRequest;
  readonly #least: Omit<Demand, "total">;
  readonly #asked = new Set<Server>();
  readonly #leased = new Set<Server>();
  readonly #problems = new Map<Server, string>();
  readonly #damaged = new Map<Server, Set<number>>();
  /** Servers that keep their damaged shares, as Python's do, and need other share numbers. */
  readonly #unmendable = new Set<Server>();
  #writable: Server[] = [];

  private constructor(request: PlacementRequest) {
    this.#request = request;
    this.#least = request.isRepair ? { needed: request.needed, happy: 1 } : request;
  }

  /** Fails as `unhappy`, with nothing left allocated, if the shares cannot be spread widely enough. */
  static async find(request: PlacementRequest): Promise<Placement> {
    const placement = new Placement(request);
    try {
      await request.roster.settled();
      await placement.#spread();
      if (shortfallOf(placement.holdings, placement.#least)) {
        await request.roster.revive();
        await placement.#spread();
      }
      await placement.#renewLeases();
      placement.requireHappiness();
      return placement;
    } catch (error) {
      await placement.abandon();
      throw error;
    }
  }

  /** Gives up on one share. Call `requireHappiness` afterwards. */
  async drop(destination: Destination, error: unknown): Promise<void> {
    if (!this.destinations.delete(destination)) return;
    this.holdings.get(destination.server)?.delete(destination.shareNumber);
    this.#problems.set(destination.server, messageOf(error));
    await withdraw(destination);
  }

  async abandon(): Promise<void> {
    await Promise.all([...this.destinations].map(withdraw));
    this.destinations.clear();
  }

  requireHappiness(): void {
    const { roster, signal } = this.#request;
    signal?.throwIfAborted();
    const shortfall = shortfallOf(this.holdings, this.#least);
    if (!shortfall) return;
    const problems = [...this.#problems].map(([server, problem]) => `${server.name}: ${problem}`);
    if (problems.length > MAX_PROBLEMS_SHOWN) {
      problems.splice(MAX_PROBLEMS_SHOWN, Infinity, `${problems.length - MAX_PROBLEMS_SHOWN} more`);
    }
    throw new TahoeError("unhappy", shortfall, {
      hint: [roster.describe(), ...problems].join("; "),
    });
  }

  /** Goes down the servers until each share has one to itself and zones can be lost, or none is left. */
  async #spread(): Promise<void> {
    const { roster, storageIndex, needed, total, signal } = this.#request;
    // The shares that an uncertified server claims do not count either, or it could take them all.
    let unasked = roster.roomyHomesFor(storageIndex, total).filter((server) =>
      server.isPermitted && !this.#asked.has(server) && server !== this.#request.avoid
    );
    // Where Python, or this gateway before its servers changed, would have put the file.
    const usual = unasked.length > 2 * total ? roster.orderFor(storageIndex).slice(0, total) : [];
    const isSpread = (): boolean =>
      safetyOf(this.holdings, needed).happiness >= total &&
      survivesZones(this.holdings, this.#request);
    while (unasked.length > 0 && !isSpread()) {
      const batch = unasked.filter((server, i) => i < 2 * total || usual.includes(server));
      unasked = unasked.filter((server) => !batch.includes(server));
      for (const server of batch) this.holdings.set(server, new Set());
      this.#writable.push(...batch);
      const isWholeGrid = batch.length <= total && this.#asked.size === 0;
      if (isWholeGrid && !this.#request.damaged) await this.#allocateUnasked(batch);
      else await Promise.all(batch.map((server) => this.#survey(server)));
      // Each round fills the plan or learns what a server will not take, so this ends.
      for (let plan; (plan = this.#plan()).size > 0;) {
        signal?.throwIfAborted();
        if (unasked.length > 0 && this.#writable.length < total) break;
        await this.#carryOut(plan);
      }
    }
  }

  /** A damaged share is best made good where it lies. Failing that, a free server comes first. */
  #plan(): Map<Server, number[]> {
    const rankOf = (server: Server): number =>
      this.#unmendable.has(server) ? 1 : this.#damaged.has(server) ? -1 : 0;
    const writable = this.#writable.toSorted((a, b) => rankOf(a) - rankOf(b));
    return planShares(this.#request, this.holdings, writable, (server, usual) => {
      const damaged = this.#damaged.get(server);
      if (!damaged) return usual;
      const others = usual.filter((share) => !damaged.has(share));
      return this.#unmendable.has(server) ? others : [...damaged, ...others];
    });
  }

  /**
   * Where every server gets a share anyway, the answers to the allocations tell what they hold, which
   * saves a third of a small file's requests. If they hold anything, the plan is made afresh.
   */
  async #allocateUnasked(servers: readonly Server[]): Promise<void> {
    const { shareSize } = this.#request;
    const cramped = servers.filter(({ version }) => version!.maxImmutableShareSize < shareSize);
    if (cramped.length > 0) return void await Promise.all(servers.map((s) => this.#survey(s)));
    for (const server of servers) this.#asked.add(server);
    await this.#carryOut(planShares(this.#request, this.holdings, servers));
    const heldCount = [...this.holdings.values()].reduce((sum, { size }) => sum + size, 0);
    if (heldCount === this.destinations.size + this.delivered.length) return;
    for (const { server, shareNumber } of this.destinations) {
      this.holdings.get(server)!.delete(shareNumber);
    }
    await this.abandon();
    this.#writable = servers.filter((server) => this.holdings.has(server));
  }

  async #survey(server: Server): Promise<void> {
    const { storageIndex, shareSize } = this.#request;
    this.#asked.add(server);
    const listing = await this.#query(server, (storage, signal) => {
      return storage.listImmutable(storageIndex, signal);
    });
    if (!listing) return;
    const suspects = new Set([...listing.damaged, ...this.#request.damaged?.get(server) ?? []]);
    const damaged = listing.held.filter((n) => suspects.has(n) && n < this.#request.total);
    if (damaged.length > 0) {
      this.#damaged.set(server, new Set(damaged));
      if (this.#request.replaces === false) this.#unmendable.add(server);
    }
    this.#record(server, listing.held);
    // The figure may be from before the operator made room.
    if (server.version!.maxImmutableShareSize < shareSize) await server.check();
    if (server.version!.maxImmutableShareSize < shareSize) {
      this.#ruleOut(server, "it is full or read-only");
    }
  }

  async #carryOut(plan: ReadonlyMap<Server, number[]>): Promise<void> {
    // A stored share cannot be withdrawn, so none is offered unless the plan is a happy one.
    const mayOffer = plan.size >= this.#least.happy && this.#damaged.size === 0 &&
      survivesZones(withPlan(this.holdings, plan), this.#least);
    await Promise.all([...plan].map(async ([server, shares]) => {
      if (mayOffer && shares.length === 1 && await this.#offer(server, shares[0])) return;
      await this.#allocate(server, shares);
    }));
  }

  /** False if the share has to go the long way. */
  async #offer(server: Server, shareNumber: number): Promise<boolean> {
    const { storageIndex, contents, leases, signal } = this.#request;
    if (!contents) return false;
    try {
      const content = contents[shareNumber];
      const offer: Request<boolean> = (storage, signal) =>
        storage.offer(storageIndex, shareNumber, content, leases(server), signal);
      const isStored = await server.query(signal, offer, undefined, content.length);
      if (!isStored) return false;
      this.#leased.add(server);
      this.holdings.get(server)!.add(shareNumber);
      this.delivered.push({ server, shareNumber });
    } catch (error) {
      // A slow line can miss the deadline, and the long way has none while its bytes keep moving.
      if (isKind(error, "unreachable")) return false;
      await this.#lose(server, error);
    }
    return true;
  }

  async #allocate(server: Server, shares: number[]): Promise<void> {
    const { storageIndex, shareSize, leases } = this.#request;
    const damaged = shares.filter((share) => this.#damaged.get(server)?.has(share));
    const allocation = await this.#query(server, async (storage, signal) => {
      // Our servers let a share be sent again once it has been reported.
      for (const shareNumber of damaged) {
        const share = { kind: "immutable", storageIndex, shareNumber } as const;
        await storage.adviseCorrupt(share, "it failed a check, and is being sent again", signal);
      }
      return storage.allocate(storageIndex, shares, shareSize, leases(server), signal);
    });
    if (!allocation) return;
    this.#leased.add(server);
    this.#record(server, allocation.alreadyHave);
    for (const shareNumber of shares) {
      const writer = allocation.writers.get(shareNumber);
      if (writer) {
        this.destinations.add({ server, shareNumber, writer });
        this.holdings.get(server)!.add(shareNumber);
      } else if (damaged.includes(shareNumber)) {
        this.#unmendable.add(server);
        this.#problems.set(server, `its share ${shareNumber} is damaged, and cannot be replaced`);
      } else if (!allocation.alreadyHave.has(shareNumber)) {
        this.#ruleOut(server, "it is full, or the same file is already on its way there");
      }
    }
  }

  /** A share that was there already counts only if it will not expire before the new ones. */
  async #renewLeases(): Promise<void> {
    const { storageIndex, leases } = this.#request;
    const holders = [...this.holdings]
      .filter(([server, shares]) => shares.size > 0 && !this.#leased.has(server));
    await Promise.all(holders.map(([server]) =>
      this.#query(server, (storage, signal) => {
        return storage.addLease(storageIndex, leases(server), signal);
      })
    ));
  }

  async #query<Result>(
    server: Server,
    request: Request<Result>,
  ): Promise<Result | undefined> {
    try {
      return await server.query(this.#request.signal, request);
    } catch (error) {
      await this.#lose(server, error);
    }
  }

  /** A server that fails is not counted on for anything. */
  async #lose(server: Server, error: unknown): Promise<void> {
    this.#request.onFailure?.(server, error);
    this.#ruleOut(server, messageOf(error));
    this.holdings.delete(server);
    const lost = [...this.destinations].filter((destination) => destination.server === server);
    await Promise.all(lost.map((destination) => this.drop(destination, error)));
  }

  #record(server: Server, shares: Iterable<number>): void {
    for (const share of shares) {
      if (this.#damaged.get(server)?.has(share)) continue;
      if (share < this.#request.total) this.holdings.get(server)!.add(share);
    }
  }

  #ruleOut(server: Server, problem: string): void {
    this.#writable = this.#writable.filter((other) => other !== server);
    this.#problems.set(server, problem);
  }
}

/** The request is left with a server that has gone silent, and is not waited for. */
async function withdraw({ server, writer }: Destination): Promise<void> {
  const aborted = writer.abort();
  await server.ask(undefined, (_, signal) => unlessAborted(aborted, signal)).catch(() => {});
}
