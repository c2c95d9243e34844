// The servers that a gateway knows, and the order in which each file uses them.

import { createHash } from "node:crypto";
import type { ServerEntry, Zones } from "../../config/node_config.ts";
import { withSwissnum } from "../../config/identity/identity.ts";
import { formatFurl, formatNurl } from "../../core/addresses.ts";
import { compareBytes, viewOf } from "../../base/bytes.ts";
import { settlesWithin } from "../../base/clock.ts";
import type { StorageIndex } from "../../core/keys.ts";
import { type Demand, spareUnits, spareZones, unitCountOf, zoneCountOf } from "./policy.ts";
import { acrossZones, byRoom } from "./preference.ts";
import { Server, type ServerOptions } from "./server.ts";

const POLL_MILLISECONDS = 5000;
/** Keeps polling under 20 requests a second however large the grid is. */
const POLL_MILLISECONDS_PER_SERVER = 50;
/** How long a transfer waits for servers that are still being dialled. */
const DIAL_WAIT_MILLISECONDS = 3000;

export interface RosterOptions extends ServerOptions {
  readonly preferred: readonly string[];
}

/** What a gateway asks of every file, whatever its encoding. */
export type Standard = Pick<Demand, "happy" | "surviveZones">;

export class Roster {
  /** Grows whenever a server comes back, has room again, or leaves the grid for good, or zones change. */
  changes = 0;
  readonly #options: RosterOptions;
  readonly #servers = new Map<string, Server>();
  readonly #arrivals = new Set<Promise<unknown>>();
  #zones: Zones = new Map();
  /** So that a server which is listed under a second name is not taken for a second site. */
  readonly #zonesByUnit = new Map<string, string>();

  constructor(options: RosterOptions) {
    this.#options = options;
  }

  get servers(): Server[] {
    return [...this.#servers.values()];
  }

  get away(): Server[] {
    return this.servers.filter((server) => !server.isConnected);
  }

  get hasZones(): boolean {
    return this.#zones.size > 0;
  }

  /** The IDs that are given a zone, and are of no known server. */
  get strayZoneIds(): string[] {
    return [...this.#zones.keys()].filter((id) => !this.#servers.has(id));
  }

  /** How many servers would take an upload's shares now. */
  get writableCount(): number {
    return unitCountOf(this.#writable);
  }

  /** In how many zones those are. */
  get writableZoneCount(): number {
    return zoneCountOf(this.#writable);
  }

  takesUploads(standard: Standard): boolean {
    return spareUnits(this.writableCount, standard) >= 0 &&
      spareZones(this.writableZoneCount, standard) >= 0;
  }

  /** What a stored file is judged by. No more servers are asked of it than the grid has. */
  demandOn({ needed, total }: Omit<Demand, "happy">, { happy, surviveZones }: Standard): Demand {
    const known = unitCountOf(this.servers.filter((server) => server.isPermitted));
    return { needed, total, happy: Math.min(happy, known), surviveZones };
  }

  /** Replaces them all. */
  setZones(zones: Zones = new Map()): void {
    this.#zones = zones;
    this.#zonesByUnit.clear();
    for (const server of this.#servers.values()) this.#noteZone(server);
    this.changes++;
  }

  /** Also of a server that only a helper knows. */
  zoneOf(id: string): string | undefined {
    return this.#zones.get(id);
  }

  /** Adds a server, or takes up its new address. */
  set(entry: ServerEntry): void {
    const known = this.#servers.get(entry.id);
    if (known && fingerprintOf(known.entry) === fingerprintOf(entry)) {
      // It has just been heard of, so it may well be back.
      if (!known.isConnected) known.check();
      return;
    }
    const rotated = known && withSwissnum(known.entry, entry.furl.swissnum);
    if (rotated && fingerprintOf(rotated) === fingerprintOf(entry)) {
      return this.expect(known.takeSwissnum(entry));
    }
    known?.close();
    const server: Server = new Server(entry, this.#options, {
      pollInterval: () =>
        Math.max(POLL_MILLISECONDS, this.#servers.size * POLL_MILLISECONDS_PER_SERVER),
      onAvailable: () => this.changes++,
      zone: () => this.zoneOf(entry.id) ?? this.#zonesByUnit.get(server.unit),
    });
    this.#noteZone(server);
    this.#servers.set(entry.id, server);
    this.expect(server.firstTry);
  }

  remove(id: string): void {
    this.#servers.get(id)?.close();
    if (this.#servers.delete(id)) this.changes++;
  }

  /** Makes `settled` wait a little for something that may bring servers. */
  expect(arrival: Promise<unknown>): void {
    const waiting = settlesWithin(this.#options.clock, DIAL_WAIT_MILLISECONDS, arrival);
    this.#arrivals.add(waiting);
    waiting.then(() => this.#arrivals.delete(waiting));
  }

  /** Just after a start, the first few servers to answer must not be taken for the whole grid. */
  async settled(): Promise<void> {
    // Twice: an introducer brings servers, and those are then dialled.
    for (let round = 0; round < 2; round++) await Promise.all(this.#arrivals);
  }

  /** Dials every lost server now. A transfer does this before it gives up for lack of servers. */
  async revive(): Promise<void> {
    await this.settled();
    await Promise.all(this.away.map((server) => server.revive()));
  }

  /** The connected servers, in the order that every gateway derives for this file. */
  orderFor(storageIndex: StorageIndex): Server[] {
    return this.#ranked(storageIndex).map(({ server }) => server);
  }

  /** The same servers, in the order in which they are offered a mutable file's shares. */
  homesFor(storageIndex: StorageIndex): Server[] {
    const order = this.orderFor(storageIndex);
    return this.hasZones ? acrossZones(order) : order;
  }

  /**
   * The same for an immutable file, where those with more room come sooner. Python asks every server
   * for immutable shares, but only the first few for mutable ones.
   */
  roomyHomesFor(storageIndex: StorageIndex, total: number): Server[] {
    const ranked = this.#ranked(storageIndex).map(({ server, tier, digest }) => ({
      server,
      tier,
      rank: viewOf(digest).getUint32(0) / 2 ** 32,
      room: server.takesNewShares ? server.version!.availableSpace : 0,
    }));
    const [preferred, others] = [0, 1].map((is) => ranked.filter(({ tier }) => tier === is));
    const order = [...preferred, ...byRoom(others, Math.max(0, total - preferred.length))]
      .map(({ server }) => server);
    return this.hasZones ? acrossZones(order) : order;
  }

  /** Such as `3 of 10 servers are connected`. */
  describe(): string {
    const { servers } = this;
    if (servers.length === 0) return "this node knows no servers";
    const connected = servers.filter((server) => server.isConnected).length;
    const barred = servers.filter((server) => !server.isPermitted).length;
    const down = new Set(servers.flatMap(({ zone }) => zone ?? []))
      .difference(new Set(servers.filter((one) => one.isConnected).map(({ zone }) => zone)));
    return `${connected} of ${servers.length} servers are connected` +
      (down.size > 0 ? `, none of them in ${[...down].sort().join(" or ")}` : "") +
      (barred > 0 ? `, and no grid manager's certificate is valid for ${barred}` : "");
  }

  close(): void {
    for (const id of [...this.#servers.keys()]) this.remove(id);
  }

  get #writable(): Server[] {
    return this.servers.filter((one) => one.isConnected && one.takesNewShares);
  }

  #ranked(storageIndex: StorageIndex): { server: Server; tier: number; digest: Uint8Array }[] {
    return this.servers.filter((server) => server.isConnected)
      .map((server) => ({
        server,
        tier: this.#options.preferred.includes(server.id) ? 0 : 1,
        digest: createHash("sha1").update(storageIndex).update(server.entry.permutationSeed)
          .digest(),
      }))
      .sort((a, b) => a.tier - b.tier || compareBytes(a.digest, b.digest));
  }

  #noteZone({ id, unit }: Server): void {
    const zone = this.zoneOf(id);
    if (zone !== undefined) this.#zonesByUnit.set(unit, zone);
  }
}

function fingerprintOf(entry: ServerEntry): string {
  const { furl, nurls, permutationSeed, ...rest } = entry;
  return JSON.stringify([formatFurl(furl), nurls.map(formatNurl), permutationSeed.toHex(), rest]);
}
