// The faults that strike servers. None destroys more than the encoding promises to survive.

import { layoutOf } from "../../core/chk/layout.ts";
import { segmentCountOf, shapeOf } from "../../core/chk/shape.ts";
import type { SimulatedServer } from "./server.ts";

/** These destroy nothing, so they may strike every server at once. */
export const PASSING_FAULTS = {
  crash: (server) => server.crash(),
  boot: (server) => server.boot(),
  heal: (server) => server.heal(),
  fillDisk: (server) => server.fillDisk(),
  lose: (server) => server.lossRate = server.world.pick([0.05, 0.3, 1]),
  lie: (server) => server.lieRate = server.world.pick([0.2, 1]),
  lag: (server) => server.slowness = server.world.pick([10, 300]),
  pause: (server) => server.pause(server.world.pick([500, 3000, 20_000])),
  scrub: (server) => server.scrub(),
};

export const DESTROYING_FAULTS = {
  rollBack: (server) => (server.rollBack(), server.boot()),
  flipBit: (server) => server.flipBit(),
  truncate: (server) => server.truncate(),
};

/** Some servers go down, often most, and the others come up. */
export async function outage(servers: readonly SimulatedServer[]): Promise<void> {
  const { world } = servers[0];
  const upRate = world.pick([0.3, 0.6, 0.8]);
  for (const server of servers) {
    if (world.chance(upRate)) await server.heal();
    else server.crash(world.chance(0.8));
  }
  world.note(`up: ${servers.filter(({ store }) => store).map(({ name }) => name)}`);
}

/** One server's zone is its name, if it has no other. */
export function zonesOf(servers: readonly SimulatedServer[]): SimulatedServer[][] {
  return [...Map.groupBy(servers, ({ zone, name }) => zone ?? name).values()];
}

/** The power fails in `count` zones, and the others come up. */
export async function zoneOutage(
  servers: readonly SimulatedServer[],
  count: number,
): Promise<void> {
  const [{ world }, up] = [servers[0], zonesOf(servers)];
  for (let left = count; left > 0; left--) {
    for (const server of up.splice(world.below(up.length), 1)[0]) server.crash(true);
  }
  await Promise.all(up.flat().map((server) => server.heal()));
  world.note(`up: ${up.flat().map(({ name }) => name)}`);
}

/**
 * Damages one block in each of many shares of an immutable file, and leaves every segment `needed`
 * good ones. Often too few whole shares remain, so only their good blocks can save the file.
 */
export async function rot(servers: readonly SimulatedServer[], cap, client): Promise<void> {
  const { world } = servers[0];
  const shape = shapeOf(cap.size, client);
  const shares = servers.flatMap((server) => server.shares(cap));
  const spare = new Set(shares.map(({ shareNumber }) => shareNumber)).size - cap.needed;
  const hits = Array(segmentCountOf(shape)).fill(0);
  // A server that replaces nothing needs some number left that it has no damaged share of.
  const whole = world.pick(shares).shareNumber;
  // And as many as an even spread would give it.
  const mostDamaged = cap.total - Math.ceil(cap.total / servers.length);
  const damaged = [];
  for (const share of shares) {
    const segment = world.below(hits.length);
    if (share.shareNumber === whole || hits[segment]++ >= spare) continue;
    const count = damaged.filter((server) => server === share.server).length;
    if (share.server.isLikePython && count >= mostDamaged) continue;
    damaged.push(share.server);
    const position = layoutOf(shape).blocks + segment * shape.segmentSize / shape.needed;
    await share.server.flipBit(share, position);
  }
}
