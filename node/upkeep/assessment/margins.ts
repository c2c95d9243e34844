// How safe each spread in the inventory is with the servers that answer now. The policy is asked once
// for all spreads that differ only in which of a zone's servers they use.

import { sleep } from "../../../base/clock.ts";
import type { Context } from "../../files/context.ts";
import { flawOf, type Holder, safetyOf, zoneMarginOf } from "../../grid/policy.ts";
import type { Server } from "../../grid/server.ts";
import type { Verdict } from "../health.ts";
import type { Inventory } from "./inventory.ts";
import { formatHolders, hasHolder, parseSpread, type Spread } from "./spread.ts";

/** In a grid of many servers few files share a spread, and transfers must not wait for all of them. */
const SPREADS_AT_A_TIME = 10_000;

export interface Margin {
  readonly state: Verdict;
  /** How many can be lost, whichever they are. Both are -1 for a file that is lost. */
  readonly servers: number;
  readonly zones: number;
}

const LOST: Margin = { state: "lost", servers: -1, zones: -1 };

export class Margins {
  readonly #context: Context;
  readonly #inventory: Inventory;
  readonly #isUp: (server: Server) => boolean;
  readonly #byShape = new Map<string, Margin>();
  /** These four say what `#bySpread` holds for. A zone is empty if it has no name, and absent if down. */
  #spreads?: readonly string[];
  #zones: (string | undefined)[] = [];
  #demand = "";
  #bySpread: (Margin | undefined)[] = [];

  constructor(context: Context, inventory: Inventory, isUp: (server: Server) => boolean) {
    this.#context = context;
    this.#inventory = inventory;
    this.#isUp = isUp;
  }

  /** Does the work of `now` ahead, in pieces. */
  async prepare(): Promise<void> {
    this.#dropOutdated();
    for (let i = 0, done = 0; i < this.#spreads!.length; i++) {
      if (this.#bySpread[i]) continue;
      this.#of(i);
      if (++done % SPREADS_AT_A_TIME === 0) await sleep(this.#context.clock, 0);
    }
  }

  /** By the number of a spread. It holds until the next `await`. */
  now(): (spread: number) => Margin {
    this.#dropOutdated();
    return (spread) => this.#bySpread[spread] ?? this.#of(spread);
  }

  #dropOutdated(): void {
    const [{ roster, client }, { servers, spreads }] = [this.#context, this.#inventory];
    const up = new Map(
      roster.servers.filter(this.#isUp).map(({ unit, zone }) => [unit, zone ?? ""]),
    );
    const zones = servers.map(({ unit }) => up.get(unit));
    const demand = JSON.stringify(roster.demandOn(client, client));
    if (spreads !== this.#spreads || demand !== this.#demand) {
      this.#bySpread = [];
      this.#byShape.clear();
    }
    const changed = [...zones.keys()].filter((server) => zones[server] !== this.#zones[server]);
    for (let i = 0; changed.length > 0 && i < this.#bySpread.length; i++) {
      if (changed.some((server) => hasHolder(spreads[i], server))) this.#bySpread[i] = undefined;
    }
    [this.#spreads, this.#zones, this.#demand] = [spreads, zones, demand];
  }

  #of(number: number): Margin {
    const spread = parseSpread(this.#spreads![number]);
    const present: [string, readonly number[]][] = [];
    for (const [server, shares] of spread.holders) {
      const zone = this.#zones[server];
      if (zone !== undefined) present.push([zone, shares]);
    }
    present.sort(([a, x], [b, y]) => a === b ? y.length - x.length : a < b ? -1 : 1);
    const shape = [spread.needed, spread.total, spread.verdict, ...formatHolders(present)].join(
      " ",
    );
    if (!this.#byShape.has(shape)) this.#byShape.set(shape, this.#judge(spread, present));
    return this.#bySpread[number] = this.#byShape.get(shape)!;
  }

  #judge(spread: Spread, present: readonly [string, readonly number[]][]): Margin {
    const { roster, client } = this.#context;
    const holdings = new Map<Holder, Set<number>>(
      present.map((
        [zone, shares],
        i,
      ) => [{ unit: `${i}`, zone: zone || undefined }, new Set(shares)]),
    );
    const { margin } = safetyOf(holdings, spread.needed);
    if (spread.verdict === "lost" || margin < 0) return LOST;
    const zones = zoneMarginOf(holdings, spread.needed);
    const flaw = flawOf(holdings, roster.demandOn(spread, client), []);
    // Whoever can lose so many zones can lose as many servers.
    return { state: flaw ? "degraded" : spread.verdict, servers: Math.max(margin, zones), zones };
  }
}
