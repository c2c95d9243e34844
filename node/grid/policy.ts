// Where shares should go, and how safe a spread of them is. Nothing else decides either.
//
// Of node/ it imports only its own two parts, so the configuration's checks can ask it too.

import { counted } from "../../base/counted.ts";
import { assign, copiesFor, type Unit } from "./share_plan.ts";
import { fatalLoss } from "./zone_loss.ts";

export interface Holder {
  /** Holders of one unit fail together, and count as one server. */
  readonly unit: string;
  /** The site that it is at. Without one, it is a zone of its own. */
  readonly zone?: string;
}

/** Share numbers by holder, in order of preference. */
export type Holdings<S> = ReadonlyMap<S, ReadonlySet<number>>;

export interface Demand {
  readonly needed: number;
  readonly happy: number;
  readonly total: number;
  /** The file has to be readable after the loss of any so many zones. */
  readonly surviveZones?: number;
}

export interface Safety {
  readonly distinct: number;
  /** The most units that can each be paired with a different share they hold. */
  readonly happiness: number;
  /** How many units can surely be lost, whichever they are. It is -1 for a file that is lost. */
  readonly margin: number;
  /** The most shares that the loss of one unit can take. */
  readonly heaviest: number;
}

/** The share numbers that a holder may be given, the most fitting first. */
export type Choices<S> = (holder: S, usual: readonly number[]) => readonly number[];

interface UnitOf<S> extends Unit {
  readonly writable: S[];
}

export function holdingsOf<S>(
  shares: Iterable<{ readonly server: S; readonly shareNumber: number }>,
): Map<S, Set<number>> {
  const holdings = new Map<S, Set<number>>();
  for (const { server, shareNumber } of shares) {
    holdings.set(server, (holdings.get(server) ?? new Set<number>()).add(shareNumber));
  }
  return holdings;
}

export function distinctSharesOf<S>(holdings: Holdings<S>): Set<number> {
  return new Set([...holdings.values()].flatMap((shares) => [...shares]));
}

export function unitCountOf(holders: Iterable<Holder>): number {
  return new Set([...holders].map(({ unit }) => unit)).size;
}

export function zoneCountOf(holders: Iterable<Holder>): number {
  return new Set([...holders].map(zoneOf)).size;
}

/** Each share is counted at one holder only, so copies can make the truth better, never worse. */
export function safetyOf<S extends Holder>(holdings: Holdings<S>, needed: number): Safety {
  const owners = assign(unitsOf(holdings, []), distinctSharesOf(holdings).size);
  const loads = [...Map.groupBy(owners.values(), (unit) => unit).values()];
  return safetyOfLoads(loads.map(({ length }) => length), needed);
}

/** How many zones can be lost, whichever they are. It is -1 for a file that is lost. */
export function zoneMarginOf<S extends Holder>(holdings: Holdings<S>, needed: number): number {
  const zones = sharesByZone(holdings);
  let margin = -1;
  while (margin < zones.size && !fatalLoss(zones, margin + 1, needed)) margin++;
  return margin;
}

export function survivesZones<S extends Holder>(
  holdings: Holdings<S>,
  { needed, surviveZones }: Pick<Demand, "needed" | "surviveZones">,
): boolean {
  return !surviveZones || !fatalLoss(sharesByZone(holdings), surviveZones, needed);
}

/**
 * The few new shares that make the spread as even as `writable`, in order of preference, and the
 * demand on zones allow. Of the spreads that are as even over servers, it is the evenest over zones.
 */
export function planShares<S extends Holder>(
  { needed, happy, total, surviveZones = 0 }: Demand,
  holdings: Holdings<S>,
  writable: readonly S[],
  choices: Choices<S> = (_, usual) => usual,
): Map<S, number[]> {
  const held = distinctSharesOf(holdings);
  const missingFirst = [...Array(total).keys()].sort((a, b) => +held.has(a) - +held.has(b));
  const units = unitsOf(holdings, writable);
  for (const unit of units) unit.takes = unit.writable.flatMap((one) => choices(one, missingFirst));

  const plan = new Map<S, number[]>();
  const loadOf = (holder: S): number =>
    (holdings.get(holder)?.size ?? 0) + (plan.get(holder)?.length ?? 0);
  const aim = { needed, surviveZones };
  const minds = surviveZones > 0 || writable.some(({ zone }) => zone !== undefined);
  let owners = assign(units, total, minds ? aim : undefined);
  // Happiness comes first where the two conflict, since copies can make up for a heavy zone.
  if (surviveZones > 0 && new Set(owners.values()).size < happy) {
    owners = assign(units, total, aim, happy);
  }
  const sent = [...owners].filter(([share, unit]) => !unit.held.has(share));
  for (const [share, unit] of [...sent, ...copiesFor(units, sent, aim)]) {
    const [holder] = unit.writable.filter((one) => choices(one, missingFirst).includes(share))
      .sort((a, b) => loadOf(a) - loadOf(b));
    plan.set(holder, [...plan.get(holder) ?? [], share]);
  }
  return plan;
}

/** Why a write that got this far may not be acknowledged. */
export function shortfallOf<S extends Holder>(
  holdings: Holdings<S>,
  { needed, happy, surviveZones }: Omit<Demand, "total">,
): string | undefined {
  const { happiness, distinct } = safetyOf(holdings, needed);
  if (happiness < happy) {
    return `shares reached ${counted(happiness, "server")}, and shares.happy needs ${happy}`;
  }
  if (distinct < needed) return `${distinct} shares were placed, and reading needs ${needed}`;
  const flaw = zoneFlawOf(holdings, { needed, surviveZones });
  return flaw && `too few zones took shares: ${flaw}`;
}

/** Why a spread is not healthy, when `writable` could take more shares. */
export function flawOf<S extends Holder>(
  holdings: Holdings<S>,
  demand: Demand,
  writable: readonly S[],
): string | undefined {
  const { needed, happy, total } = demand;
  const now = safetyOf(holdings, needed);
  if (now.distinct < total) return `it has ${now.distinct} of its ${total} shares`;
  const zoneFlaw = zoneFlawOf(holdings, demand);
  if (zoneFlaw || now.happiness >= total) return zoneFlaw;
  const wanted = Math.min(happy, total);
  if (now.happiness < wanted) {
    const servers = counted(now.happiness, "server");
    return `its shares are spread over ${servers}, and shares.happy needs ${wanted}`;
  }
  const best = safetyOf(withPlan(holdings, planShares(demand, holdings, writable)), needed);
  if (now.margin < best.margin) {
    const servers = counted(now.margin, "server");
    return `it can lose ${servers}, and a better spread could lose ${best.margin}`;
  }
  if (now.heaviest > best.heaviest) {
    return `it depends on one server for ${now.heaviest} shares, where ${best.heaviest} would do`;
  }
}

/**
 * The holders without which a healthy file is as healthy, and can lose as many servers and zones.
 * They are tried in the order of `candidates`.
 */
export function surplusOf<S extends Holder>(
  holdings: Holdings<S>,
  demand: Demand,
  writable: readonly S[],
  candidates: readonly S[],
): S[] {
  const count = [...holdings.values()].reduce((sum, { size }) => sum + size, 0);
  if (count <= demand.total) return [];
  const hasZones = candidates.some(({ zone }) => zone !== undefined);
  const marginsOf = (spread: Holdings<S>): number[] => [
    safetyOf(spread, demand.needed).margin,
    hasZones ? zoneMarginOf(spread, demand.needed) : 0,
  ];
  const [margins, kept] = [marginsOf(holdings), new Map(holdings)];
  return candidates.filter((holder) => {
    const rest = new Map(kept);
    return rest.delete(holder) && !flawOf(rest, demand, writable) &&
      marginsOf(rest).every((margin, i) => margin >= margins[i]) && kept.delete(holder);
  });
}

export function withPlan<S>(holdings: Holdings<S>, plan: ReadonlyMap<S, number[]>): Holdings<S> {
  const all = new Map(holdings);
  for (const [holder, shares] of plan) {
    all.set(holder, new Set([...holdings.get(holder) ?? [], ...shares]));
  }
  return all;
}

/** How many of so many writable units can be down while uploads go on. Negative if they fail. */
export function spareUnits(units: number, { happy }: Pick<Demand, "happy">): number {
  return units - happy;
}

/** The same for zones. One more than is to be survived will do, since it can take copies. */
export function spareZones(zones: number, { surviveZones = 0 }: Partial<Demand>): number {
  return zones - surviveZones - 1;
}

/** The least margin of a file whose upload succeeded: it may have only `happy` shares. */
export function leastMargin({ needed, happy, surviveZones = 0 }: Omit<Demand, "total">): number {
  return Math.max(surviveZones, happy - needed);
}

function zoneFlawOf<S extends Holder>(
  holdings: Holdings<S>,
  demand: Pick<Demand, "needed" | "surviveZones">,
): string | undefined {
  if (survivesZones(holdings, demand)) return undefined;
  const count = zoneMarginOf(holdings, demand.needed) + 1;
  const named = new Set([...holdings.keys()].map(({ zone }) => zone));
  const lost = fatalLoss(sharesByZone(holdings), count, demand.needed)!;
  const what = lost.every((zone) => named.has(zone)) ? ` ${lost.sort().join(" and ")}` : "";
  const loss = count === 1 ? (what ? "the zone" : "one server") : `${what ? "the" : count} zones`;
  return `it would be lost with ${loss}${what}, and shares.survive_zones is ${demand.surviveZones}`;
}

/** A zone's name has no space in it. */
function zoneOf({ zone, unit }: Holder): string {
  return zone ?? `of ${unit}`;
}

function sharesByZone<S extends Holder>(holdings: Holdings<S>): Map<string, Set<number>> {
  const zones = new Map<string, Set<number>>();
  for (const { zone, held } of unitsOf(holdings, [])) {
    if (held.size > 0) zones.set(zone, zones.get(zone)?.union(held) ?? held);
  }
  return zones;
}

function safetyOfLoads(loads: number[], needed: number): Safety {
  loads.sort((a, b) => b - a);
  const distinct = loads.reduce((sum, load) => sum + load, 0);
  let margin = -1;
  for (let left = distinct; left >= needed; left -= loads[margin]) margin++;
  return { distinct, happiness: loads.length, margin, heaviest: loads[0] ?? 0 };
}

function unitsOf<S extends Holder>(holdings: Holdings<S>, writable: readonly S[]): UnitOf<S>[] {
  const units = new Map<string, UnitOf<S>>();
  const unitOf = (holder: S): UnitOf<S> => {
    if (!units.has(holder.unit)) {
      units.set(holder.unit, { zone: zoneOf(holder), held: new Set(), writable: [], takes: [] });
    }
    return units.get(holder.unit)!;
  };
  for (const holder of writable) unitOf(holder).writable.push(holder);
  for (const [holder, shares] of holdings) shares.forEach((n) => unitOf(holder).held.add(n));
  return [...units.values()];
}
