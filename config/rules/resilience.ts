// What an encoding survives on some servers, found by placing a file on them as an upload would.

import { counted } from "../../base/counted.ts";
import {
  type Demand,
  type Holder,
  type Holdings,
  leastMargin,
  planShares,
  safetyOf,
  spareUnits,
  spareZones,
  survivesZones,
  withPlan,
  zoneMarginOf,
} from "../../node/grid/policy.ts";
import { MAX_SHARES } from "../../core/caps.ts";

const ZONES_SHOWN = 6;

/** The servers that take shares. One without a zone is a site of its own. */
export interface Site {
  readonly zone?: string;
  readonly servers: number;
}

export interface Unmet {
  readonly message: string;
  readonly help: string;
}

/** The largest first. */
export function sitesOf(zones: readonly (string | undefined)[]): Site[] {
  return [...Map.groupBy(zones, (zone, i) => zone ?? i)]
    .map(([, [zone, ...more]]) => ({ zone, servers: 1 + more.length }))
    .sort((a, b) => b.servers - a.servers);
}

/** Why one of each share cannot survive so many of these zones, if it cannot. */
export function unmetDemand(sites: readonly Site[], demand: Demand): Unmet | undefined {
  const { needed, total, surviveZones = 0 } = demand;
  if (surviveZones === 0 || isMet(sites, demand)) return undefined;
  const loss = `the loss of ${counted(surviveZones, "zone")}`;
  if (spareZones(sites.length, demand) < 0) {
    const zones = counted(sites.length, "zone");
    return {
      message: `no encoding survives ${loss}, since the servers that take shares are in ${zones}`,
      help: `add servers in ${counted(surviveZones + 1 - sites.length, "more zone")}, ` +
        `or lower shares.survive_zones to ${Math.max(0, sites.length - 1)}`,
    };
  }
  const wider = range(total + 1, MAX_SHARES).find((total) => isMet(sites, { ...demand, total }));
  const thinner = range(1, needed - 1).findLast((needed) => isMet(sites, { ...demand, needed }));
  const remedies = [
    wider && `${needed}-of-${wider} (shares.total = ${wider})`,
    thinner && `${thinner}-of-${total} (shares.needed = ${thinner})`,
  ].filter(Boolean);
  const isHappyToBlame = isMet(sites, { ...demand, happy: 1 });
  const spread = isHappyToBlame ? `, if they are on ${demand.happy} servers (shares.happy)` : "";
  return {
    message: `${needed}-of-${total} shares cannot survive ${loss} out of ${sites.length}${spread}`,
    help: remedies.length > 0
      ? `${remedies.join(" or ")} would do`
      : "lower shares.needed, and raise shares.total",
  };
}

/** With `isOpen`, an introducer may bring more servers. */
export function describeResilience(
  sites: readonly Site[],
  demand: Demand,
  isOpen: boolean,
): string[] {
  const { needed, happy, total, surviveZones = 0 } = demand;
  const servers = serverCountOf(sites);
  const hasZones = sites.some(({ zone }) => zone !== undefined);
  const head = `${needed}-of-${total} encoding on ${counted(servers, "server")}` +
    (hasZones ? ` in ${counted(sites.length, "zone")}` : "") +
    (isOpen ? " and any from outside" : "") +
    `; files take ${Number((total / needed).toFixed(2))} times their size`;
  if (spareUnits(servers, demand) < 0) return [head, `  uploads need ${counted(happy, "server")}`];
  if (spareZones(sites.length, demand) < 0) {
    return [head, `  uploads need ${counted(surviveZones + 1, "zone")}`];
  }
  const holdings = placedOn(sites, demand);
  const { margin } = safetyOf(holdings, needed);
  const least = Math.min(margin, leastMargin(demand));
  // The smallest zones are the first to be emptied.
  const emptying = serverCountOf(sites.slice(surviveZones));
  const lines = [
    `${counted(margin, "server")} can be lost without losing a file` +
    (least < margin ? ` (${least}, if only ${happy} were up when it was stored)` : ""),
    `uploads go on with ${counted(Math.min(servers - happy, emptying - 1), "server")} down`,
    ...hasZones ? describeZones(sites, holdings, demand) : [],
  ];
  return [head, ...lines.map((line) => `  ${line}`)];
}

function describeZones(
  sites: readonly Site[],
  holdings: Holdings<Holder>,
  demand: Demand,
): string[] {
  const { needed, happy, surviveZones = 0 } = demand;
  const named = sites.filter(({ zone }) => zone !== undefined);
  const list = [
    ...named.slice(0, ZONES_SHOWN).map(({ zone, servers }) => `${zone} (${servers})`),
    ...named.length > ZONES_SHOWN ? [`${named.length - ZONES_SHOWN} more`] : [],
    ...named.length < sites.length
      ? [`${counted(sites.length - named.length, "server")} with none`]
      : [],
  ];
  const margin = zoneMarginOf(holdings, needed);
  const doubt = surviveZones > 0
    ? ` (${surviveZones}, if servers were down when it was stored)`
    : ", but only shares.survive_zones makes sure of any";
  const obstacleWithout = (count: number): string | undefined => {
    const left = sites.slice(count);
    if (spareUnits(serverCountOf(left), demand) < 0) {
      return `that leaves ${counted(serverCountOf(left), "server")}, and shares.happy is ${happy}`;
    }
    if (spareZones(left.length, demand) >= 0) return undefined;
    const zones = counted(left.length, "zone");
    return `that leaves ${zones}, and shares.survive_zones is ${surviveZones}`;
  };
  const spare = range(0, sites.length).find((count) => obstacleWithout(count + 1))!;
  return [
    `zones: ${list.join(", ")}`,
    `${counted(margin, "zone")} can be lost without losing a file` +
    (surviveZones < margin ? doubt : ""),
    spare > 0
      ? `uploads go on with any ${counted(spare, "zone")} down`
      : `uploads stop while ${named[0].zone} is down: ${obstacleWithout(1)}`,
  ];
}

function isMet(sites: readonly Site[], demand: Demand): boolean {
  // Most candidates fail even on the evenest spread, which is quick to work out.
  const { needed, total, surviveZones = 0 } = demand;
  const [each, more] = [Math.floor(total / sites.length), total % sites.length];
  if (!(total - surviveZones * each - Math.min(surviveZones, more) >= needed)) return false;
  const holdings = placedOn(sites, demand);
  const count = [...holdings.values()].reduce((sum, { size }) => sum + size, 0);
  return count === total && survivesZones(holdings, demand);
}

function placedOn(sites: readonly Site[], demand: Demand): Holdings<Holder> {
  // No file uses more zones than it has shares, nor more servers of one.
  const holders = sites.slice(0, demand.total).flatMap(({ zone, servers }, i) =>
    range(1, Math.min(servers, demand.total)).map((j) => ({ unit: `${i}.${j}`, zone }))
  );
  return withPlan(new Map(), planShares(demand, new Map(), holders));
}

function serverCountOf(sites: readonly Site[]): number {
  return sites.reduce((sum, { servers }) => sum + servers, 0);
}

function range(first: number, last: number): number[] {
  return Array.from({ length: Math.max(0, last - first + 1) }, (_, i) => first + i);
}
