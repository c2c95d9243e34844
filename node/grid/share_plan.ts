// Gives each share an owner. It is a part of policy.ts, through which the rest of the code asks it.

import { fatalLoss, lightest, ZoneLoads } from "./zone_loss.ts";

/** Servers that fail together. */
export interface Unit {
  readonly zone: string;
  readonly held: Set<number>;
  /** What it may be sent, the most fitting first. */
  takes: readonly number[];
}

export interface ZoneAim {
  readonly needed: number;
  readonly surviveZones: number;
}

/**
 * Gives each of `count` shares to one unit, as evenly as can be. In each round every unit gets one
 * more: first those that hold one, then those that have to be sent one. With `aim`, the lightest zone
 * goes first, and one that would come to hold too much is passed over, once `leastUnits` have a share.
 */
export function assign<U extends Unit>(
  units: U[],
  count: number,
  aim?: ZoneAim,
  leastUnits = 0,
): Map<number, U> {
  const owners = new Map<number, U>();
  const seat = (unit: U, mayTake: boolean, maySend: boolean, seen: Set<number>): boolean => {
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

  const zones = aim && new ZoneLoads(roomIn(units), count, aim.needed, aim.surviveZones);
  const fill = (isAllowed: (unit: U) => boolean): void => {
    for (let active = units; active.length > 0;) {
      const served = new Set<U>();
      for (const maySend of [false, true]) {
        const waiting = new Set(
          active.filter((unit) => maySend ? !served.has(unit) : unit.held.size > 0),
        );
        while (waiting.size > 0 && owners.size < count) {
          const [unit] = zones ? [lightest(waiting, ({ zone }) => zones.of(zone))!] : waiting;
          waiting.delete(unit);
          if (!isAllowed(unit) || !seat(unit, maySend, maySend, new Set())) continue;
          served.add(unit);
          zones?.add(unit.zone);
        }
      }
      active = active.filter((unit) => served.has(unit));
    }
  };
  if (zones) {
    fill((unit) => {
      const used = new Set(owners.values());
      return (used.size < leastUnits && !used.has(unit)) || zones.allows(unit.zone);
    });
  }
  fill(() => true);
  return owners;
}

/**
 * Second copies of shares, for where one of each cannot survive the loss of so many zones: while a
 * zone is away, or for a file of an older encoding. If the aim is out of reach, it takes a lower one.
 */
export function copiesFor<U extends Unit>(
  units: readonly U[],
  planned: readonly (readonly [number, U])[],
  aim: ZoneAim,
): [number, U][] {
  if (aim.surviveZones <= 0) return [];
  const all = [
    ...planned,
    ...units.flatMap((unit) => [...unit.held].map((n) => [n, unit] as const)),
  ];
  const copies: [number, U][] = [];
  for (;;) {
    const zones = new Map<string, Set<number>>();
    for (const [share, { zone }] of all) zones.set(zone, (zones.get(zone) ?? new Set()).add(share));
    const lost = fatalLoss(zones, aim.surviveZones, aim.needed);
    if (!lost) return copies;
    const left = new Set(all.flatMap(([share, { zone }]) => lost.includes(zone) ? [] : share));
    const takers = units.filter(({ zone, takes }) =>
      !lost.includes(zone) && takes.some((share) => !left.has(share))
    );
    const loadOf = (unit: U): number => all.filter(([, holder]) => holder === unit).length;
    const zone = lightest(takers, ({ zone }) => zones.get(zone)?.size ?? 0)?.zone;
    const unit = lightest(takers.filter((unit) => unit.zone === zone), loadOf);
    if (!unit) return copiesFor(units, planned, { ...aim, surviveZones: aim.surviveZones - 1 });
    const share = lightest(
      unit.takes.filter((share) => !left.has(share)),
      (share) => all.filter(([other]) => other === share).length,
    )!;
    for (const list of [all, copies]) list.push([share, unit]);
  }
}

function roomIn(units: readonly Unit[]): Map<string, number> {
  return new Map([...Map.groupBy(units, ({ zone }) => zone)].flatMap(([zone, members]) => {
    const { size } = new Set(members.flatMap(({ held, takes }) => [...held, ...takes]));
    return size > 0 ? [[zone, size]] : [];
  }));
}
