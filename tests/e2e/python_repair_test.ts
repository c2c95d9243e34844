// Python's gateway meets the same damage on its own servers and on ours.

import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { gridTest, LOOPBACK } from "../support/grid.ts";

const flip = (at) => (bytes) => bytes.with(at, bytes[at] ^ 1);

/** What is done to a 2-of-3 file's share on each of the first servers. */
const CASES = {
  "two shares damaged in different segments": [6_000_000, flip(1000), flip(2_000_000)],
  "a damaged block": [100_000, flip(1000)],
  "a share file of no bytes": [100_000, () => new Uint8Array()],
};

async function damagedSide(grid, optionsOf) {
  const servers = await Promise.all([0, 1, 2].map(() => grid.addServer(optionsOf())));
  const shares = { needed: 2, happy: 3, total: 3 };
  const gateway = await grid.addGateway({ by: "python", servers, shares });
  const caps = {};
  for (const [name, [size, ...changes]] of Object.entries(CASES)) {
    const earlier = (await Promise.all(servers.map((server) => server.shareFiles()))).flat();
    const body = seededBytes(name, size);
    caps[name] = await (await gateway.fetch("uri", { method: "PUT", body })).text();
    for (const [i, change] of changes.entries()) {
      const path = (await servers[i].shareFiles()).find((path) => !earlier.includes(path));
      await Deno.writeFile(path, change(await Deno.readFile(path)));
    }
  }
  return { servers, gateway, caps };
}

gridTest("Python repairs on our servers what it cannot on its own", async (grid, step) => {
  const webPort = () => `tcp:${grid.ports.take()}:interface=${LOOPBACK}`;
  const [theirs, ours] = await Promise.all([
    damagedSide(grid, () => ({ by: "python" })),
    damagedSide(grid, () => ({
      settings: { storage: { "scrub.rate": "1GiB" }, node: { "web.port": webPort() } },
    })),
  ]);
  const marked = async (server) =>
    (await (await server.fetch("storage?t=json")).json())["marked-shares"];

  await step("our scrub marks the damaged shares, and shows them", async () => {
    await Promise.all([2, 1].map(async (count, i) => {
      const server = ours.servers[i];
      await server.stop();
      rmSync(server.path("storage/scrub.json"), { force: true });
      await server.start();
      await server.daemon.waitFor("its marks", async () => await marked(server) === count);
    }));
    const text = async (route) => await (await ours.servers[0].fetch(route)).text();
    assert.match(await text("metrics"), /^tahoe_storage_marked_shares 2$/m);
    assert.match(await text("storage"), /2 shares failed the scrub/);
    await ours.gateway.restart();
    await ours.gateway.waitForServers(3);
  });

  for (const [name, [size]] of Object.entries(CASES)) {
    await step(name, async () => {
      const [onTheirs, onOurs] = await Promise.all([theirs, ours].map(async ({ gateway, caps }) => {
        const route = `uri/${caps[name]}`;
        assertSameBytes(await (await gateway.fetch(route)).bytes(), seededBytes(name, size));
        const check = async (more) => {
          const query = `?t=check&verify=true&output=json${more}`;
          return await (await gateway.fetch(route + query, { method: "POST" })).json();
        };
        await check("&repair=true");
        const { results } = await check("");
        return [results["count-good-share-hosts"], results["count-corrupt-shares"]];
      }));
      assert.deepEqual(onOurs, [3, 0]);
      assert.ok(onTheirs[0] < 3);
    });
  }

  await step("the marks are gone", async () => {
    assert.deepEqual(await Promise.all(ours.servers.map(marked)), [0, 0, 0]);
  });
});
