// In virtual time, so the figures are exact and cost nothing.

import assert from "node:assert/strict";
import { sleep } from "../../base/clock.ts";
import { Roster } from "../../node/grid/roster.ts";
import { World } from "../simulation/world.ts";
import { LocalServer } from "../support/local_grid.ts";

/** `line.delay(method)` is how long an answer takes. */
function scenario(name, delay, body, hasOneLane = false) {
  Deno.test(name, async () => {
    const world = new World(1);
    const line = { delay, pausedUntil: 0 };
    const answer = async (method, signal) => {
      await sleep(world, line.delay(method), signal);
      while (world.monotonic() < line.pausedUntil) await sleep(world, 10, signal);
      return { availableSpace: 1 };
    };
    const storage = new Proxy({}, { get: (_, method) => (...args) => answer(method, args.at(-1)) });
    const connect = async (_, signal) => ({
      storage,
      version: await answer("dial", signal),
      knock: hasOneLane ? () => answer("knock", signal) : undefined,
      close() {},
    });
    const roster = new Roster({
      connect,
      preferred: [],
      clock: world,
      random: world.random,
      log() {},
    });
    roster.set(new LocalServer("one").entry);
    const [server] = roster.servers;
    const timed = async (task) => {
      const start = world.monotonic();
      const outcome = await task().then(() => "answered", (error) => error.kind);
      return [outcome, world.monotonic() - start];
    };
    const list = () => timed(() => server.query(undefined, (s, signal) => s.readHeads(signal)));
    const send = (bytes) =>
      timed(() => server.ask(undefined, (s, signal) => s.write(signal), bytes));
    const play = server.firstTry.then(() =>
      body({ world, line, roster, server, timed, list, send })
    );
    await world.run(play, 3_600_000);
    roster.close();
  });
}

scenario(
  "a silent server costs one wait, and is back with its first answer",
  () => 2,
  async (t) => {
    const { world, line, roster, server } = t;
    await t.send(1_000_000);
    line.pausedUntil = world.monotonic() + 200_000;
    for (const [outcome, wait] of await Promise.all([t.list(), t.send(1_000_000)])) {
      assert(outcome === "unreachable" && wait > 3500 && wait <= 5000, `${outcome} after ${wait}`);
    }
    assert(!server.isConnected);
    // Through the probe that times out, and the dials that follow it.
    while (world.monotonic() < 190_000) {
      assert.deepEqual(await t.list(), ["unreachable", 0]);
      const [, wait] = await t.timed(async () => {
        for (let i = 0; i < 20; i++) await roster.revive();
      });
      assert(wait <= 201, `twenty operations waited ${wait}`);
      await world.sleep(7000);
    }
    await world.sleep(line.pausedUntil + 50 - world.monotonic());
    assert(server.isConnected);
  },
);

scenario("a short pause is waited out, and does not lengthen the next wait", () => 2, async (t) => {
  t.line.pausedUntil = t.world.monotonic() + 3500;
  assert.equal((await t.list())[0], "answered");
  t.line.pausedUntil = Infinity;
  assert((await t.list())[1] <= 5000);
});

scenario("a distant server is not taken for a silent one", () => 6000, async (t) => {
  for (let i = 0; i < 10; i++) assert.equal((await t.list())[0], "answered");
  t.line.delay = () => 25_000;
  assert.equal((await t.list())[0], "answered");
});

scenario("one that becomes distant is mistaken once", () => 2, async (t) => {
  t.line.delay = () => 6000;
  assert.equal((await t.list())[0], "unreachable");
  await t.world.sleep(15_000);
  for (let i = 0; i < 10; i++) assert.equal((await t.list())[0], "answered");
});

scenario("a busy server that answers probes is waited for", () => 2, async (t) => {
  t.line.delay = (method) => method === "version" ? 2 : 50_000;
  assert.equal((await t.send(0))[0], "answered");
});

scenario("a probe that queues behind bulk on a slow line is waited for", () => 2, async (t) => {
  t.line.delay = () => 20_000;
  for (let i = 0; i < 3; i++) assert.equal((await t.send(1_000_000))[0], "answered");
});

scenario("one that answers only probes is away until it answers more", () => 2, async (t) => {
  t.line.delay = (method) => method === "version" ? 2 : 1e6;
  assert.equal((await t.list())[0], "unreachable");
  await t.world.sleep(20_000);
  assert.deepEqual(await t.list(), ["unreachable", 0]);
});

scenario("on one connection, a line that has turned slow is not silence", () => 2, async (t) => {
  await t.send(1_000_000);
  // A probe would wait behind the data.
  t.line.delay = (method) => method === "knock" ? 200 : 50_000;
  assert.deepEqual(await t.send(1_000_000), ["answered", 50_000]);
  t.line.pausedUntil = Infinity;
  const [outcome, wait] = await t.send(1_000_000);
  assert(outcome === "unreachable" && wait <= 5000, `${outcome} after ${wait}`);
}, true);
