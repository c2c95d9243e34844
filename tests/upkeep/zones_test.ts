import assert from "node:assert/strict";
import { TahoeError } from "../../base/errors.ts";
import { createMutable, readMutable, replaceMutable } from "../../node/files/mutable/file.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { Ledger } from "../../node/files/ledger/ledger.ts";
import { ledgerFileAt } from "../../node/files/ledger/file.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { DebtPayer } from "../../node/upkeep/debt_payer.ts";
import { drain } from "../../node/upkeep/drain.ts";
import { Journal } from "../../node/upkeep/journal.ts";
import { Upkeep } from "../../node/upkeep/upkeep.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { treeOf } from "../support/tree.ts";
import { damage, sharesOn } from "./support.ts";

const CONTENT = seededBytes("zones", 30_000);
const NO_PROOFS = { has: () => false, add() {}, forget() {} };

/** `letters` has each server's zone. */
async function gatewayIn(grid, letters: string, client, options = {}) {
  const gateway = await grid.addGateway(client, options);
  gateway.roster.setZones(new Map([...letters].map((zone, i) => [`server${i}`, zone])));
  return gateway;
}

async function setDown(grid, gateway, isDown: (server) => boolean) {
  for (const server of gateway.roster.servers) grid.serverNamed(server.id).isDown = isDown(server);
  await Promise.all(gateway.roster.servers.map((server) => server.check()));
}

function roundOf(gateway, caps, options = {}) {
  return new Upkeep(gateway, {
    tree: treeOf(gateway),
    roots: () => caps.map((cap, i) => ({ name: `f${i}`, cap })),
    journal: new Journal(),
    verifyEvery: 0,
    outageMilliseconds: 0,
    ...options,
  }).runRound();
}

const contentOf = async (grid, gateway, cap) =>
  cap.format === "CHK"
    ? grid.get(cap, undefined, gateway)
    : (await readMutable(gateway, cap)).content;

for (
  const [letters, client] of [
    ["aaaabbc", { needed: 3, happy: 7, total: 10, surviveZones: 1 }],
    ["aaaabbc", { needed: 2, happy: 3, total: 4, surviveZones: 1 }],
    // More servers than an upload or a survey asks at first.
    ["aaaaaaaaaaab", { needed: 1, happy: 2, total: 2, surviveZones: 1 }],
  ]
) {
  Deno.test(`${client.needed}-of-${client.total} on ${letters} is read without each zone`, async () => {
    await using grid = await LocalGrid.start(letters.length);
    const gateway = await gatewayIn(grid, letters, client);
    const stored = new Map();
    for (let i = 0; i < 8; i++) {
      const content = seededBytes(i, i % 2 ? 100 : 150_000);
      stored.set(await uploadImmutable(gateway, [content]), content);
    }
    const mutable = await createMutable(gateway, seededBytes("old", 50));
    await replaceMutable(gateway, mutable, CONTENT);
    stored.set(mutable, CONTENT);
    assert.equal(grid.servers.flatMap(({ shares }) => shares).length, stored.size * client.total);
    assert.equal(gateway.debts.thinCount, 0);
    for (const lost of new Set(letters)) {
      await setDown(grid, gateway, ({ zone }) => zone === lost);
      for (const [cap, content] of stored) {
        assertSameBytes(await contentOf(grid, gateway, cap), content);
      }
    }
  });
}

Deno.test("with too few zones up, a write fails and leaves nothing", async () => {
  await using grid = await LocalGrid.start(5);
  const gateway = await gatewayIn(grid, "aaaab", {
    needed: 2,
    happy: 2,
    total: 4,
    surviveZones: 1,
  });
  const mutable = await createMutable(gateway, CONTENT);
  const shares = () => grid.servers.flatMap(({ shares }) => shares).length;
  const before = shares();
  await setDown(grid, gateway, ({ zone }) => zone === "b");
  assert(!gateway.roster.takesUploads(gateway.client));
  const refusal = {
    kind: "unhappy",
    message: /lost with the zone a, and shares.survive_zones is 1/,
  };
  await assert.rejects(uploadImmutable(gateway, [seededBytes(1, 100)]), refusal);
  await assert.rejects(uploadImmutable(gateway, [seededBytes(1, 200_000)]), refusal);
  await assert.rejects(createMutable(gateway, CONTENT), refusal);
  await assert.rejects(replaceMutable(gateway, mutable, seededBytes(2, 10)), refusal);
  assert.equal(shares(), before);
  assertSameBytes(await contentOf(grid, gateway, mutable), CONTENT);
});

Deno.test("an upload fails if a zone goes while its shares are on their way", async () => {
  await using grid = await LocalGrid.start(5);
  const gateway = await gatewayIn(grid, "aaaab", {
    needed: 2,
    happy: 2,
    total: 4,
    surviveZones: 1,
  });
  grid.servers[4].fault = (method, _, proceed) =>
    method === "close" ? Promise.reject(new TahoeError("unreachable", "gone")) : proceed();
  await assert.rejects(uploadImmutable(gateway, [seededBytes(1, 200_000)]), /survive_zones/);
});

Deno.test("while one of three zones is down, copies keep the promise", async () => {
  await using grid = await LocalGrid.start(6);
  const gateway = await gatewayIn(grid, "aabbcc", {
    needed: 4,
    happy: 4,
    total: 6,
    surviveZones: 1,
  });
  await setDown(grid, gateway, ({ zone }) => zone === "c");
  const caps = [await uploadImmutable(gateway, [CONTENT]), await createMutable(gateway, CONTENT)];
  await setDown(grid, gateway, ({ zone }) => zone !== "b");
  for (const cap of caps) assertSameBytes(await contentOf(grid, gateway, cap), CONTENT);
});

Deno.test("a server that is listed under a second name is no second zone", async () => {
  await using grid = await LocalGrid.start(1);
  const gateway = await gatewayIn(grid, "a", {});
  gateway.roster.set({ ...grid.servers[0].entry, id: "twin" });
  assert.deepEqual(gateway.roster.servers.map(({ zone }) => zone), ["a", "a"]);
});

Deno.test("a drain is refused if the other servers would be one zone", async () => {
  await using grid = await LocalGrid.start(4);
  const gateway = await gatewayIn(grid, "aaab", { needed: 1, happy: 2, total: 2, surviveZones: 1 });
  const roots = [{ name: "f", cap: await uploadImmutable(gateway, [CONTENT]) }];
  const eventsOf = (index, isDryRun) =>
    Array.fromAsync(drain(gateway, {
      tree: treeOf(gateway),
      server: gateway.roster.servers[index],
      roots,
      proofs: NO_PROOFS,
      isDryRun,
    }));
  for (const isDryRun of [true, false]) {
    const events = await eventsOf(3, isDryRun);
    assert.match(events.find(({ reason }) => reason).reason, /shares.survive_zones/);
    assert(!events.at(-1).canSwitchOff);
  }
  assert((await eventsOf(0, false)).at(-1).canSwitchOff);
});

for (const kind of ["immutable", "mutable"]) {
  Deno.test(`upkeep spreads an old ${kind} file, and lets surplus go once the rest is verified`, async () => {
    const client = { needed: 2, happy: 4, total: 4 };
    await using grid = await LocalGrid.start(4, client);
    const cap =
      await (kind === "mutable" ? createMutable(grid.gateway, CONTENT) : grid.put(CONTENT));
    for (let i = 0; i < 2; i++) await grid.addServer();
    const start = async () =>
      gatewayIn(grid, "aaaabb", { ...client, surviveZones: 1 }, {
        ledger: await Ledger.open(ledgerFileAt(grid.scratch.path("ledger"))),
      });
    let gateway = await start();
    const leasedIn = async (options = {}) => {
      for (const server of grid.servers) server.calls.length = 0;
      await roundOf(gateway, [cap], options);
      return grid.servers.filter(({ calls }) => calls.includes("addLease"));
    };
    const { verdict, zoneMargin } = await checkFile(gateway, cap);
    assert.deepEqual([verdict, zoneMargin], ["degraded", 0]);
    assert.equal((await roundOf(gateway, [cap])).repaired, 1);
    assert.deepEqual(grid.servers.map((server) => sharesOn(server, cap).length), [
      1,
      1,
      1,
      1,
      1,
      1,
    ]);

    // A replacement that looks fine and is not keeps all the others leased.
    await damage(grid.servers[5], cap);
    assert.equal((await leasedIn()).length, 6);
    assert.equal((await leasedIn()).length, 6);
    gateway = await start();
    const kept = await leasedIn();
    assert.equal(kept.length, 4);
    assert(kept.includes(grid.servers[4]) && kept.includes(grid.servers[5]));
    assert.deepEqual(await leasedIn(), kept);

    // The surplus is needed again, and is leased in the very check that finds so.
    await kept[0].disk.remove(sharesOn(kept[0], cap)[0][0]);
    for (const server of grid.servers) server.calls.length = 0;
    await checkFile(gateway, cap, { addLease: true, releasesSurplus: true });
    assert.equal(grid.servers.filter(({ calls }) => calls.includes("addLease")).length, 5);
  });
}

Deno.test("servers of unequal size fill in proportion", async () => {
  await using grid = await LocalGrid.start(6, { needed: 1, happy: 2, total: 2 });
  const sizes = [1, 1, 2, 2, 4, 4].map((n) => n * 2 ** 30);
  await Promise.all(grid.servers.map((server, i) => server.open(false, { sizeLimit: sizes[i] })));
  await Promise.all(grid.gateway.roster.servers.map((server) => server.check()));
  const caps = [];
  for (let i = 0; i < 350; i++) caps.push(await grid.put(seededBytes(i, 60)));
  const fills = grid.servers.map(({ shares }, i) => shares.length / (50 * sizes[i] / 2 ** 30));
  assert(fills.every((fill) => fill > 0.7 && fill < 1.3), String(fills));
  // The same file again is found where it is.
  for (let i = 0; i < 50; i++) await grid.put(seededBytes(i, 60));
  assert.equal(grid.servers.flatMap(({ shares }) => shares).length, 700);
});

Deno.test("a mutable write that the other zones have no room for changes nothing, and is owed nothing", async () => {
  await using grid = await LocalGrid.start(3);
  await grid.servers[1].open(false, { sizeLimit: 600_000 });
  await grid.servers[2].open(false, { sizeLimit: 300_000 });
  const gateway = await gatewayIn(grid, "abc", { needed: 2, happy: 2, total: 3, surviveZones: 1 });
  const [cap, large] = [await createMutable(gateway, CONTENT), seededBytes("large", 900_000)];
  await assert.rejects(replaceMutable(gateway, cap, large), /too few zones have room/);
  await assert.rejects(createMutable(gateway, large), /too few zones have room/);
  assert.deepEqual([gateway.debts.thinCount, grid.servers.flatMap((s) => s.shares).length], [0, 3]);
  await setDown(grid, gateway, ({ zone }) => zone === "a");
  assertSameBytes(await contentOf(grid, gateway, cap), CONTENT);

  await setDown(grid, gateway, () => false);
  await grid.servers[2].open();
  await replaceMutable(gateway, cap, large);
});

Deno.test("a thin write waits, and is not piled on the last zone that answers", async () => {
  await using grid = await LocalGrid.start(3);
  const gateway = await gatewayIn(grid, "abc", { needed: 1, happy: 2, total: 4, surviveZones: 1 });
  await setDown(grid, gateway, ({ zone }) => zone === "a");
  await uploadImmutable(gateway, [CONTENT]);
  await createMutable(gateway, CONTENT);
  await setDown(grid, gateway, ({ zone }) => zone !== "c");
  await new DebtPayer(gateway).run(new AbortController().signal);
  assert.deepEqual([gateway.debts.thinCount, grid.servers[2].shares.length], [2, 4]);
});
