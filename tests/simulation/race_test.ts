import assert from "node:assert/strict";
import { TahoeError } from "../../base/errors.ts";
import { parseCap } from "../../core/caps.ts";
import { createDirectory, readDirectory } from "../../node/files/directory/directory.ts";
import { setLinks } from "../support/tree.ts";
import { SimulatedGateway } from "./gateway.ts";
import { SimulatedServer } from "./server.ts";
import { rsaKey, World } from "./world.ts";

const FILE = { target: parseCap("URI:LIT:mzuwyzi") };
/** In the last three, a survey falls into the middle of the other's write, and its answers go stale. */
const SEEDS = [0, 1, 2, 3, 4, 5, 6, 61, 142, 158];

/** With so few spare shares, three versions at once would leave none readable. */
async function race(world: World): Promise<void> {
  const [needed, total] = world.pick([[4, 5], [4, 5], [3, 4], [5, 7]]);
  const client = { needed, total, happy: total, maxSegmentSize: 2000, mutableFormat: "SDMF" };
  const servers = Array.from({ length: total }, (_, i) => new SimulatedServer(world, `s${i}`));
  await Promise.all(servers.map((server) => server.boot()));
  const start = (name) => new SimulatedGateway(world, name, servers, client).start();
  const gateways = [await start("a"), await start("b")];
  const root = await createDirectory(gateways[0].context, [], { privateKey: rsaKey(0) });
  const acknowledged = [];
  await Promise.all(gateways.map(async ({ name, context }) => {
    for (let i = 0; i < 5; i++) {
      await world.sleep(world.below(100));
      await setLinks(context, root, [[name + i, FILE]]).then(
        () => acknowledged.push(name + i),
        (error) => assert(error instanceof TahoeError, error),
      );
    }
  }));
  gateways.push(await start("c"));
  const names = [...await readDirectory(gateways[2].context, root)].map(([name]) => name);
  assert.deepEqual(acknowledged.filter((name) => !names.includes(name)), []);
  assert(acknowledged.length >= 5);
  for (const gateway of gateways) gateway.kill();
}

Deno.test("two gateways that race on a tight encoding lose no link", async () => {
  const bad = [];
  for (const seed of SEEDS) {
    const world = new World(seed);
    await world.run(race(world), 3_600_000).catch((error) => bad.push(`${seed}: ${error.message}`));
  }
  assert.deepEqual(bad, []);
});
