// What the loss of whole zones leaves of a file. It is a part of policy.ts, and imports nothing.

/** Of one search. Only copies of shares in dozens of zones can use it up. */
const MAX_STEPS = 20_000;
const ROUNDING = 1e-9;

/**
 * Some `count` zones without which fewer than `needed` shares are left, if there are any. A search
 * that takes too long gives its first guess, so the answer errs only towards danger.
 */
export function fatalLoss<Zone>(
  zones: ReadonlyMap<Zone, ReadonlySet<number>>,
  count: number,
  needed: number,
): Zone[] | undefined {
  const copies = new Map<number, number>();
  const tally = (shares: Iterable<number>, change: number): void => {
    for (const share of shares) copies.set(share, (copies.get(share) ?? 0) + change);
  };
  for (const shares of zones.values()) tally(shares, 1);
  // A share is lost only with all its copies, so no loss takes more than its zones weigh.
  const ranked = [...zones].map(([zone, shares]) => {
    return { zone, shares, weight: sum([...shares].map((share) => 1 / copies.get(share)!)) };
  }).sort((a, b) => b.weight - a.weight);
  const fatalWeight = copies.size - needed + 1 - ROUNDING;

  let steps = 0;
  const search = (from: number, left: number, weight: number): Zone[] | undefined => {
    if (left === 0) return [...copies.values()].filter(Boolean).length < needed ? [] : undefined;
    for (let i = from; i + left <= ranked.length; i++) {
      const heaviest = ranked.slice(i, i + left);
      if (weight + sum(heaviest.map((one) => one.weight)) < fatalWeight) return undefined;
      if (++steps > MAX_STEPS) return heaviest.map(({ zone }) => zone);
      tally(ranked[i].shares, -1);
      const rest = search(i + 1, left - 1, weight + ranked[i].weight);
      tally(ranked[i].shares, 1);
      if (rest) return [ranked[i].zone, ...rest];
    }
  };
  return search(0, Math.min(count, ranked.length), 0);
}

/** Counts the shares that a plan gives each zone, so that none gets more than the others can make up for. */
export class ZoneLoads<Zone> {
  readonly #loads: Map<Zone, number>;
  readonly #room: ReadonlyMap<Zone, number>;
  readonly #needed: number;
  readonly #lost: number;
  #left: number;

  /** `room` is the most that each zone could hold. `lost` of them are to be survived. */
  constructor(room: ReadonlyMap<Zone, number>, total: number, needed: number, lost: number) {
    this.#loads = new Map(room.keys().map((zone) => [zone, 0]));
    this.#room = room;
    this.#needed = needed;
    this.#lost = Math.min(lost, room.size - 1);
    this.#left = total;
  }

  of(zone: Zone): number {
    return this.#loads.get(zone)!;
  }

  add(zone: Zone): void {
    this.#loads.set(zone, this.of(zone) + 1);
    this.#left--;
  }

  /** Whether one more share there leaves the demand within reach, or at least no further away. */
  allows(zone: Zone): boolean {
    if (this.#lost <= 0) return true;
    const after = this.#survivors(zone);
    return after >= this.#needed || after >= this.#survivors();
  }

  /** The shares that the worst loss leaves, if the next goes to `next` and the rest to the lightest. */
  #survivors(next?: Zone): number {
    const loads = new Map(this.#loads);
    for (let left = this.#left; left > 0; left--, next = undefined) {
      next ??= lightest(
        loads.keys().filter((zone) => loads.get(zone)! < this.#room.get(zone)!),
        (zone) => loads.get(zone)!,
      );
      if (next !== undefined) loads.set(next, loads.get(next)! + 1);
    }
    return sum([...loads.values()].sort((a, b) => b - a).slice(this.#lost));
  }
}

/** Of equals, the first. */
export function lightest<T>(items: Iterable<T>, weigh: (item: T) => number): T | undefined {
  let [found, least]: [T | undefined, number] = [undefined, Infinity];
  for (const item of items) {
    const weight = weigh(item);
    if (weight < least) [found, least] = [item, weight];
  }
  return found;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
