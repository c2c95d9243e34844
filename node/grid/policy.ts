// Where shares should go, and how safe a spread of them is. Nothing else decides either.
//
// It imports nothing, so the configuration's checks can ask it too.

export interface Holder {
  /** Holders of one unit fail together, and count as one server. */
  readonly unit: string;
}

/** Share numbers by holder, in order of preference. */
export type Holdings<S> = ReadonlyMap<S, ReadonlySet<number>>;

export interface Demand {
  readonly needed: number;
  readonly happy: number;
  readonly total: number;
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

interface Unit<S> {
  readonly held: Set<number>;
  readonly writable: S[];
  takes: readonly number[];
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

/** Each share is counted at one holder only, so copies can make the truth better, never worse. */
export function safetyOf<S extends Holder>(holdings: Holdings<S>, needed: number): Safety {
  const owners = assign(unitsOf(holdings, []), distinctSharesOf(holdings).size);
  const loads = [...Map.groupBy(owners.values(), (unit) => unit).values()];
  return safetyOfLoads(loads.map(({ length }) => length), needed);
}

/** The few new shares that make the spread as even as `writable`, in order of preference, allows. */
export function planShares<S extends Holder>(
  total: number,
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
  for (const [share, unit] of assign(units, total)) {
    if (unit.held.has(share)) continue;
    const [holder] = unit.writable.filter((one) => choices(one, missingFirst).includes(share))
      .sort((a, b) => loadOf(a) - loadOf(b));
    plan.set(holder, [...plan.get(holder) ?? [], share]);
  }
  return plan;
}

/** Why a write that got this far may not be acknowledged. */
export function shortfallOf<S extends Holder>(
  holdings: Holdings<S>,
  { needed, happy }: Omit<Demand, "total">,
): string | undefined {
  const { happiness, distinct } = safetyOf(holdings, needed);
  if (happiness < happy) {
    return `shares reached ${servers(happiness)}, and shares.happy needs ${happy}`;
  }
  if (distinct < needed) return `${distinct} shares were placed, and reading needs ${needed}`;
}

/** Why a spread is not healthy, when `writable` could take more shares. */
export function flawOf<S extends Holder>(
  holdings: Holdings<S>,
  { needed, happy, total }: Demand,
  writable: readonly S[],
): string | undefined {
  const now = safetyOf(holdings, needed);
  if (now.happiness >= total) return undefined;
  if (now.distinct < total) return `it has ${now.distinct} of its ${total} shares`;
  const wanted = Math.min(happy, total);
  if (now.happiness < wanted) {
    return `its shares are spread over ${servers(now.happiness)}, and shares.happy needs ${wanted}`;
  }
  const best = safetyOf(withPlan(holdings, planShares(total, holdings, writable)), needed);
  if (now.margin < best.margin) {
    return `it can lose ${servers(now.margin)}, and a better spread could lose ${best.margin}`;
  }
  if (now.heaviest > best.heaviest) {
    return `it depends on one server for ${now.heaviest} shares, where ${best.heaviest} would do`;
  }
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

/** The margin of a new file, when so many units take its shares. */
export function marginOn(units: number, { needed, total }: Omit<Demand, "happy">): number {
  const loads = Array.from({ length: units }, (_, i) => Math.floor((total + i) / units));
  return safetyOfLoads(loads.filter((load) => load > 0), needed).margin;
}

/** The least margin of a file whose upload succeeded: it may have only `happy` shares. */
export function leastMargin({ needed, happy }: Omit<Demand, "total">): number {
  return Math.max(0, happy - needed);
}

function safetyOfLoads(loads: number[], needed: number): Safety {
  loads.sort((a, b) => b - a);
  const distinct = loads.reduce((sum, load) => sum + load, 0);
  let margin = -1;
  for (let left = distinct; left >= needed; left -= loads[margin]) margin++;
  return { distinct, happiness: loads.length, margin, heaviest: loads[0] ?? 0 };
}

function unitsOf<S extends Holder>(holdings: Holdings<S>, writable: readonly S[]): Unit<S>[] {
  const units = new Map<string, Unit<S>>();
  const unitOf = ({ unit: name }: S): Unit<S> => {
    if (!units.has(name)) units.set(name, { held: new Set(), writable: [], takes: [] });
    return units.get(name)!;
  };
  for (const holder of writable) unitOf(holder).writable.push(holder);
  for (const [holder, shares] of holdings) shares.forEach((n) => unitOf(holder).held.add(n));
  return [...units.values()];
}

/**
 * Gives each of `count` shares to one unit, as evenly as can be. In each round every unit gets one
 * more: first those that hold one, then those that have to be sent one.
 */
function assign<S>(units: Unit<S>[], count: number): Map<number, Unit<S>> {
  const owners = new Map<number, Unit<S>>();
  const seat = (unit: Unit<S>, mayTake: boolean, maySend: boolean, seen: Set<number>): boolean => {
    const choices = mayTake ? [...unit.held, ...unit.takes] : [...unit.held];
    const share = choices.find((share) => !owners.has(share)) ?? choices.find((share) => {
      const owner = owners.get(share)!;
      if (seen.has(share) || owner === unit) return false;
      // An owner that was to be sent this share can be sent another at no cost.
      return seat(owner, maySend || !owner.held.has(share), maySend, seen.add(share));
    });
    if (share !== undefined) owners.set(share, unit);
    return share !== undefined;
  };
  const gains = (unit: Unit<S>, maySend: boolean): boolean =>
    owners.size < count && seat(unit, maySend, maySend, new Set());
  while (units.length > 0) {
    const served = new Set(units.filter((unit) => gains(unit, false)));
    units = units.filter((unit) => served.has(unit) || gains(unit, true));
  }
  return owners;
}

function servers(count: number): string {
  return `${count} server${count === 1 ? "" : "s"}`;
}
