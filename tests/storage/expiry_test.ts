import assert from "node:assert/strict";
import { startCensus } from "../../node/storage/disk/crawl/census.ts";
import { Expiry } from "../../node/storage/disk/crawl/expiry.ts";
import { storageJson } from "../../node/fronts/web/storage_json.ts";
import { Scratch } from "../support/executable.ts";
import { waitFor } from "../support/grid.ts";
import { MemoryDisk } from "../support/memory_disk.ts";
import { pattern, put } from "./conformance.ts";
import { fileNumbered, leaseOf, openInMemory, START_SECONDS } from "./disk_support.ts";

const DAY = 86_400_000;

/** A store in memory whose clock can also jump. No timer fires unless the test says so. */
async function startServer(config = {}) {
  const parts = new AsyncDisposableStack();
  const state = parts.use(new Scratch()).path("state");
  await Deno.mkdir(state, { recursive: true });
  const disk = new MemoryDisk();
  let [wall, monotonic] = [START_SECONDS * 1000, 0];
  const clock = { now: () => wall, monotonic: () => monotonic, after: () => () => {} };
  const store = parts.use(await openInMemory(disk, { clock }));
  const start = () =>
    Expiry.start(
      { enabled: true, kinds: ["immutable", "mutable"], ...config },
      state,
      clock,
      () => {},
    );
  const server = {
    ...store,
    disk,
    state,
    expiry: await start(),
    file: (number) => fileNumbered(store.storage, number),
    jump: (days) => wall += days * DAY,
    run(days) {
      monotonic += days * DAY;
      wall += days * DAY;
    },
    async restart(whileStopped = () => {}) {
      await server.expiry[Symbol.asyncDispose]();
      await whileStopped();
      server.expiry = await start();
    },
    census: () => startCensus(store.storage, state, clock, () => {}, server.expiry),
    async crawl() {
      await using census = server.census();
      await census.refresh();
      const { history } = storageJson({}, census, server.expiry.config, wall)["lease-checker"];
      return history[census.state.last.number]["space-recovered"];
    },
    count: () => disk.files().size,
    async [Symbol.asyncDispose]() {
      await server.expiry[Symbol.asyncDispose]();
      await parts.disposeAsync();
    },
  };
  return server;
}

const dayOf = (days) => START_SECONDS + days * 86_400;

for (
  const [name, config, kept, wouldFree] of [
    ["by age", {}, "fresh", 2],
    ["off", { enabled: false }, "old mutable fresh", 2],
    ["with longer leases", { leaseSeconds: 41 * 86_400 }, "old mutable fresh", 0],
    ["with shorter leases", { leaseSeconds: 9 * 86_400 }, "", 3],
    ["of mutable shares", { kinds: ["mutable"] }, "old fresh", 1],
    ["of immutable shares", { kinds: ["immutable"] }, "mutable fresh", 1],
    ["at a cutoff", { cutoffSeconds: dayOf(30) }, "fresh", 2],
    ["at a later cutoff", { cutoffSeconds: dayOf(31) }, "", 3],
    ["at a cutoff yet to come", { cutoffSeconds: dayOf(41) }, "old mutable fresh", 3],
  ]
) {
  Deno.test(`expiry ${name} keeps: ${kept || "nothing"}`, async () => {
    await using server = await startServer(config);
    const files = { old: server.file(1), mutable: server.file(2), fresh: server.file(3) };
    await files.old.upload(0, pattern(100));
    await files.mutable.change({ 0: put(0, "12345") });
    await files.fresh.upload(0, pattern(10));
    server.run(30);
    await server.storage.addLease(files.fresh.storageIndex, leaseOf(2));
    server.run(10);
    const space = await server.crawl();
    const left = Object.keys(files).filter((n) =>
      server.disk.files().has(server.pathOf(files[n], 0))
    );
    assert.equal(left.join(" "), kept);
    assert.deepEqual(
      ["examined", "original", "configured", "actual"].map((group) => space[`${group}-shares`]),
      [3, 2, wouldFree, 3 - left.length],
    );
    assert.equal(space["original-sharebytes"], 105);
  });
}

Deno.test("a renewal at any moment of a crawl either saves the share or finds it gone", async () => {
  const outcomes = new Set();
  for (let moment = 0, hasRaced = true; hasRaced; moment++) {
    await using server = await startServer();
    const file = server.file(1);
    await file.upload(0, pattern(10));
    server.run(32);
    let [step, renewal] = [0, undefined];
    server.disk.intercept = () => {
      if (step++ === moment) {
        renewal = server.storage.allocate(file.storageIndex, [], 10, leaseOf(1));
      }
    };
    await server.crawl();
    if (!(hasRaced = renewal !== undefined)) break;
    const { alreadyHave } = await renewal;
    assert.equal(server.count(), alreadyHave.size, `at step ${moment}`);
    outcomes.add(alreadyHave.size);
  }
  assert.equal(outcomes.size, 2);
});

Deno.test("a share whose leases are in doubt is kept", async () => {
  await using server = await startServer();
  const damage = [
    ["immutable", 11, [1]], // The count hides the second lease.
    ["immutable", 11, [0]],
    ["immutable", 12 + 100 + 72 + 68, [0, 0, 0, 0]],
    ["immutable", 0, [9]],
    ["mutable", 92, [9]], // The position of the extra leases.
    ["mutable", 468 + 5 + 3, [1]], // Their count.
    ["mutable", 100 + 92 + 3, [0]], // The second lease's owner.
    ["mutable", 0, []],
  ];
  for (const [i, [kind, position, bytes]] of damage.entries()) {
    const file = server.file(i + 1);
    await (kind === "mutable" ? file.change({ 0: put(0, "12345") }) : file.upload(0, pattern(100)));
    await server.storage.addLease(file.storageIndex, leaseOf(2));
    using stored = await server.disk.open(server.pathOf(file, 0), "update");
    await stored.write(position, [Uint8Array.from(bytes)]);
  }
  server.run(32);
  await server.crawl();
  assert.equal(server.count(), damage.length - 1);
  assert(!server.disk.files().has(server.pathOf(server.file(damage.length), 0)));
});

for (
  const [name, upset] of Object.entries({
    "a jump of the clock": async (server) => {
      server.jump(3650);
      await server.restart();
    },
    "a long stop": (server) => server.restart(() => server.jump(100)),
    "a damaged record of the time": (server) =>
      server.restart(() => {
        server.jump(100);
        return Deno.writeTextFile(`${server.state}/lease-time.json`, "{");
      }),
  })
) {
  Deno.test(`${name} shortens no lease`, async () => {
    await using server = await startServer();
    await server.file(1).upload(0, pattern(10));
    await upset(server);
    for (const [days, count] of [[0, 1], [30, 1], [2, 0]]) {
      server.run(days);
      await server.restart();
      await server.crawl();
      assert.equal(server.count(), count);
    }
  });
}

Deno.test("expiry goes on after a restart from where it was", async () => {
  await using server = await startServer();
  for (const number of [1, 2, 3]) await server.file(number).upload(0, pattern(10));
  server.run(32);
  // A slow deletion makes the crawler give way, and this clock never wakes it.
  server.disk.intercept = ({ name }) => void (name === "remove" && server.run(0.001));
  {
    await using census = server.census();
    census.refresh();
    await waitFor("the first bucket", () => census.state.current?.position);
  }
  assert.equal(server.count(), 2);
  server.disk.intercept = undefined;
  await server.restart();
  const space = await server.crawl();
  assert.deepEqual([server.count(), space["actual-shares"], space["actual-buckets"]], [0, 3, 3]);
});
