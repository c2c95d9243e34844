// The order in which servers are offered a new file's shares, where it is not the file's own order.

interface Ranked {
  /** From 0 up to 1: the server's place in the order that every gateway derives for the file. */
  readonly rank: number;
  /** Bytes that it can still take. */
  readonly room: number;
}

/** Keeps the odds finite, so that servers with equal chances stay in the file's order. */
const LEAST_CHANCE = 1e-6;
const HALVINGS = 40;

/**
 * Puts servers early in proportion to their room, so that they fill together. Servers of about equal
 * room keep their order. This is Pareto sampling: the first n by odds of rank over odds of chance are a
 * sample in which each has very nearly its chance.
 */
export function byRoom<T extends Ranked>(servers: readonly T[], total: number): readonly T[] {
  const open = servers.filter(({ room }) => room > 0);
  const most = open.reduce((most, { room }) => Math.max(most, room), 0);
  // In steps of 19%, so that the order does not change with every file that is stored.
  const weights = open.map(({ room }) => 2 ** (Math.round(4 * Math.log2(room / most)) / 4));
  if (weights.every((weight) => weight === 1) || total % open.length === 0) return servers;

  // Every server gets as many shares as any other, or one more. Only that one is left to chance.
  const each = Math.floor(total / open.length);
  const chancesAt = (scale: number): number[] =>
    weights.map((weight) =>
      Math.min(Math.max(weight * 2 ** scale - each, LEAST_CHANCE), 1 - LEAST_CHANCE)
    );
  let [low, high] = [-64, 128];
  for (let i = 0; i < HALVINGS; i++) {
    const middle = (low + high) / 2;
    const expected = chancesAt(middle).reduce((sum, chance) => sum + chance, 0);
    [low, high] = expected < total % open.length ? [middle, high] : [low, middle];
  }
  const chances = chancesAt(low);
  const keyed = open.map((server, i) => ({ server, key: odds(server.rank) / odds(chances[i]) }));
  return [
    ...keyed.sort((a, b) => a.key - b.key).map(({ server }) => server),
    ...servers.filter(({ room }) => !(room > 0)),
  ];
}

/** Each zone's first server, then each one's second, and so on: any few of them span the zones. */
export function acrossZones<T extends { readonly zone?: string }>(servers: readonly T[]): T[] {
  const counts = new Map<string, number>();
  return servers.map((server) => {
    const turn = server.zone === undefined ? 0 : counts.get(server.zone) ?? 0;
    if (server.zone !== undefined) counts.set(server.zone, turn + 1);
    return { server, turn };
  }).sort((a, b) => a.turn - b.turn).map(({ server }) => server);
}

function odds(chance: number): number {
  return chance / (1 - chance);
}
