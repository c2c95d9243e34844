import assert from "node:assert/strict";
import { TahoeError } from "../../base/errors.ts";
import { Roster } from "../../node/grid/roster.ts";
import { seededBytes } from "../support/bytes.ts";
import { LocalGrid, LocalServer } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { python } from "../support/python.ts";

Deno.test("a lost server is tried with growing pauses, and watched once it is back", async () => {
  const clock = new ManualClock(0);
  const tries = [];
  let isUp = false;
  const version = () =>
    isUp ? Promise.resolve({}) : Promise.reject(new TahoeError("unreachable", "refused"));
  const roster = new Roster({
    async connect() {
      tries.push(clock.now());
      return { storage: { version }, version: await version(), route: "memory", close() {} };
    },
    preferred: [],
    clock,
    random: () => 0.5,
    log() {},
  });
  const pass = async (milliseconds) => {
    for (let i = 0; i < milliseconds; i += 250) {
      for (let turn = 0; turn < 50; turn++) await null;
      clock.advance(250);
    }
  };
  roster.set(new LocalServer("one").entry);
  const [server] = roster.servers;
  await pass(100_000);
  const pauses = tries.slice(1).map((time, i) => time - tries[i]);
  assert.deepEqual(pauses, [250, 500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000]);
  assert.deepEqual([server.isConnected, server.lastError], [false, "refused"]);

  isUp = true;
  await pass(30_000);
  assert(server.isConnected);
  isUp = false;
  await pass(6000);
  assert(!server.isConnected);
  roster.close();
  await pass(250);
  assert.equal(clock.pendingTimers, 0);
});

Deno.test("a file's order of servers is Python's", async () => {
  await using grid = await LocalGrid.start(12);
  const storageIndex = seededBytes("index", 16);
  const seeds = grid.servers.map(({ entry }) => [entry.id, entry.permutationSeed.toHex()]);
  const theirs = await python(
    `
    from allmydata.util.hashutil import permute_server_hash
    index, seeds = bytes.fromhex(data[0]), dict(data[1])
    result = sorted(seeds, key=lambda name: permute_server_hash(index, bytes.fromhex(seeds[name])))`,
    [storageIndex.toHex(), seeds],
  );
  assert.deepEqual(grid.orderFor({ storageIndex }).map(({ name }) => name), theirs);
});
