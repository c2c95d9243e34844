// One introducer, server and gateway of each implementation, in every pairing.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { tahoeOf } from "../../tools/grid/implementations.ts";
import { gridTest, LOOPBACK, run } from "../support/grid.ts";

const BOTH = ["ours", "python"] as const;
/** A file needs a share from each implementation's server, to be stored and to be fetched. */
const SHARES = { needed: 2, happy: 2, total: 2 };

const statusOf = async (node) => await (await node.fetch("?t=json")).json();
const each = (nodes, action) => Promise.all(nodes.map(action));

function until(node, what, probe) {
  return node.daemon.waitFor(`${node.name}: ${what}`, async () => probe(await statusOf(node)));
}

/** Python says only "connected" of HTTP. */
function reaches(gateway, protocol) {
  const pattern = protocol === "HTTPS" ? /^connected$|via HTTPS$/ : /^Connected.*via (?!HTTPS)/;
  return until(
    gateway,
    `two servers by ${protocol}`,
    ({ servers }) =>
      servers.filter((server) => pattern.test(server.connection_status)).length === 2,
  );
}

async function exchangeFiles(gateways, protocol) {
  await each(gateways, (gateway) => reaches(gateway, protocol));
  for (const writer of gateways) {
    const body = randomBytes(200_000);
    const cap = await (await writer.fetch("uri", { method: "PUT", body })).text();
    assert.match(cap, /^URI:CHK:.*:2:2:200000$/);
    for (const reader of gateways) {
      assert(body.equals(await (await reader.fetch(`uri/${cap}`)).bytes()), reader.name);
    }
  }
}

gridTest("every pairing of introducer, server and gateway", async (grid, step) => {
  const introducers = await each(
    BOTH,
    (by) => grid.addIntroducer({ by, name: `${by}-introducer` }),
  );
  const servers = await each(
    BOTH,
    (by) => grid.addServer({ by, name: `${by}-server`, introducers }),
  );
  const gateways = await each(
    BOTH,
    (by) =>
      grid.addGateway({ by, name: `${by}-gateway`, shares: SHARES, introducers: [], start: false }),
  );
  const restartGateways = (introducer, force_foolscap = false) =>
    each(gateways, async (gateway) => {
      if (gateway.running) await gateway.kill();
      await grid.setIntroducers(gateway, [introducer]);
      await gateway.configure({ client: { force_foolscap } });
      await gateway.start();
    });
  const cachesOf = ({ name }) =>
    gateways.map((node) => node.path(`private/introducer_${name}_cache.yaml`));
  const isFull = (path) =>
    existsSync(path) && Deno.readTextFileSync(path).split("key_s").length > 2;
  const moveServers = (settings = {}) =>
    each(servers, async (server) => {
      await server.kill();
      const port = grid.ports.take();
      // The old form of a hint, after one where nobody listens.
      const hints = `tcp:${LOOPBACK}:${grid.ports.take()},${LOOPBACK}:${port}`;
      const node = { "tub.port": `tcp:${port}:interface=${LOOPBACK}`, "tub.location": hints };
      await server.configure({ node, ...settings });
      await server.start();
    });

  for (const introducer of introducers) {
    await step(`by HTTPS, through ${introducer.name}`, async () => {
      await restartGateways(introducer);
      await exchangeFiles(gateways, "HTTPS");
      for (const gateway of gateways) {
        assert.match((await statusOf(gateway)).introducers.statuses.join(), /^Connected to tcp:/);
      }
      await until(
        introducer,
        "four subscribers",
        (status) => status.subscription_summary.storage === 4,
      );
      assert.deepEqual(await statusOf(introducer), {
        subscription_summary: { storage: 4 },
        announcement_summary: { storage: 2 },
      });
    });
    await step(`by Foolscap, through ${introducer.name}`, async () => {
      await restartGateways(introducer, true);
      await exchangeFiles(gateways, "Foolscap");
      // A cache is written after a pause, and the next step kills its gateway.
      await gateways[0].daemon.waitFor("the caches", () => cachesOf(introducer).every(isFull));
    });
  }

  await step("with the introducers killed, each gateway works from the other's cache", async () => {
    const caches = cachesOf(introducers[0]);

    await each(introducers, (introducer) => introducer.kill());
    const texts = caches.map((path) => Deno.readTextFileSync(path)).reverse();
    caches.forEach((path, i) => Deno.writeTextFileSync(path, texts[i]));
    await restartGateways(introducers[0]);
    await exchangeFiles(gateways, "HTTPS");
  });

  await step(
    "each introducer comes back under the other implementation, and is found",
    async () => {
      const furls = () =>
        introducers.map((introducer) => introducer.read("private/introducer.furl"));
      const before = furls();
      await each(introducers, (introducer, i) => introducer.start({ runBy: BOTH[1 - i] }));
      assert.deepEqual(furls(), before);
      await each(
        introducers,
        (introducer, i) =>
          until(introducer, "everyone to return", (status) => {
            return status.announcement_summary.storage === 2 &&
              status.subscription_summary.storage === [4, 2][i];
          }),
      );
    },
  );

  await step("killed servers are found at new addresses, offering only Foolscap", async () => {
    await moveServers({ storage: { force_foolscap: true } });
    await exchangeFiles(gateways, "Foolscap");
  });
});

gridTest("a grid of one node, set up as the README says", async (grid, step) => {
  const tahoe = await tahoeOf("ours");

  await step("create-introducer refuses what cannot work, and leaves nothing", async () => {
    for (
      const [args, reason] of [
        [["--hostname=i.example"], /no default directory/],
        [[grid.path("no")], /requires --hostname/],
        [["--listen=none", grid.path("no")], /has to listen/],
        [["--port=disabled", "--location=disabled", grid.path("no")], /has to listen/],
      ]
    ) {
      const env = { HOME: grid.path() };
      const { code, stderr } = await run([...tahoe, "create-introducer", ...args], { env });
      assert.notEqual(code, 0);
      assert.match(stderr, reason);
    }
    assert(!existsSync(grid.path("no")) && !existsSync(grid.path(".tahoe")));
  });

  await step("it prints the FURL, and only that", async () => {
    const { text } = await run([
      ...tahoe,
      "create-introducer",
      "--hostname=i.example",
      grid.path("i"),
    ]);
    assert.match(text, /^pb:\/\/\w{32}@tcp:i\.example:\d+\/\w{32}\n$/);
    assert.equal(Deno.readTextFileSync(grid.path("i/private/introducer.furl")), text);
  });

  await step("a storage node at AUTO stores on itself as soon as it runs", async () => {
    const introducer = await grid.addIntroducer();
    const furl = introducer.read("private/introducer.furl");
    const node = await grid.addServer({
      flags: [`--introducer=${furl}`, "--shares-needed=1", "--shares-happy=1", "--shares-total=1"],
      settings: { node: { "tub.location": "AUTO", "web.port": `tcp:0:interface=${LOOPBACK}` } },
    });
    const response = await node.fetch("uri", { method: "PUT", body: randomBytes(1000) });
    assert.match(await response.text(), /^URI:CHK:/);
    assert.equal((await node.shareFiles()).length, 1);
    assert.match(node.read("private/storage.furl"), /@tcp:127\.0\.0\.1:\d+\//);

    assert.deepEqual([(await node.stop()).code, (await introducer.stop()).code], [0, 0]);
    assert.match(introducer.daemon.log(), /introducer running/);
    assert(!grid.logs().includes(furl.split("/").at(-1)));
  });
});
