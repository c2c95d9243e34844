// Servers of happiness: the most servers that can each be paired with a different share they hold.
// With happiness h, any k of those h servers rebuild the file.

/** Share numbers by server, in order of preference. */
export type Holdings<S> = ReadonlyMap<S, ReadonlySet<number>>;

/** A largest pairing, as the server for each share. Earlier servers are never left out for later. */
export function pairUp<S>(holdings: Holdings<S>): Map<number, S> {
  const holderOf = new Map<number, S>();
  const seat = (server: S, visited: Set<number>): boolean => {
    for (const share of holdings.get(server)!) {
      if (visited.has(share)) continue;
      visited.add(share);
      if (!holderOf.has(share) || seat(holderOf.get(share)!, visited)) {
        holderOf.set(share, server);
        return true;
      }
    }
    return false;
  };
  for (const server of holdings.keys()) seat(server, new Set());
  return holderOf;
}

export function happinessOf<S>(holdings: Holdings<S>): number {
  return pairUp(holdings).size;
}

export function distinctSharesOf<S>(holdings: Holdings<S>): Set<number> {
  return new Set([...holdings.values()].flatMap((shares) => [...shares]));
}

/** The fewest new shares that give every share a home and the greatest happiness within reach. */
export function planShares<S>(
  total: number,
  holdings: Holdings<S>,
  writable: readonly S[],
): Map<S, number[]> {
  // A server that takes nothing new counts only through what it holds, so it chooses first.
  const isWritable = (server: S): number => Number(writable.includes(server));
  const holderOf = pairUp(new Map([...holdings].sort(([a], [b]) => isWritable(a) - isWritable(b))));
  const paired = new Set(holderOf.values());
  const idle = writable.filter((server) => !paired.has(server));
  const held = distinctSharesOf(holdings);
  const unpaired = Array.from({ length: total }, (_, share) => share)
    .filter((share) => !holderOf.has(share))
    .sort((a, b) => Number(held.has(a)) - Number(held.has(b)));

  const plan = new Map<S, number[]>();
  const loadOf = (server: S): number =>
    (holdings.get(server)?.size ?? 0) + (plan.get(server)?.length ?? 0);
  for (const share of unpaired) {
    const server = idle.shift() ??
      (held.has(share) ? undefined : writable.toSorted((a, b) => loadOf(a) - loadOf(b))[0]);
    if (server !== undefined) plan.set(server, [...plan.get(server) ?? [], share]);
  }
  return plan;
}
