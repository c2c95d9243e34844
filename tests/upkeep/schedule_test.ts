// Upkeep in virtual time.

import assert from "node:assert/strict";
import { createContext } from "../../node/files/context.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { Roster } from "../../node/grid/roster.ts";
import { Journal } from "../../node/upkeep/journal.ts";
import { Upkeep } from "../../node/upkeep/upkeep.ts";
import { SimulatedServer } from "../simulation/server.ts";
import { World } from "../simulation/world.ts";
import { treeOf } from "../support/tree.ts";
import { sharesOn } from "./support.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

function timedTest(name: string, serverCount: number, body) {
  Deno.test(name, async () => {
    const world = new World(1);
    const servers = Array.from(
      { length: serverCount },
      (_, i) => new SimulatedServer(world, `s${i}`),
    );
    await Promise.all(servers.map((server) => server.boot()));
    const common = { clock: world, log() {} };
    const connect = ({ id }, signal) => servers.find(({ name }) => name === id).connect({}, signal);
    const roster = new Roster({ connect, preferred: [], random: world.random, ...common });
    for (const { entry } of servers) roster.set(entry);
    const gateway = createContext({
      roster,
      client: { needed: 1, happy: 3, total: 3, maxSegmentSize: 2000 },
      leaseSecret: world.bytes(32),
      convergenceSecret: world.bytes(32),
      randomBytes: world.bytes,
      ...common,
    });
    const upkeepOf = (caps, options = {}) =>
      new Upkeep(gateway, {
        tree: treeOf(gateway),
        roots: () => caps.map((cap, i) => ({ name: `f${i}`, cap })),
        journal: new Journal(),
        verifyEvery: 0,
        outageMilliseconds: 0,
        ...options,
      });
    const put = (size = 3000) => uploadImmutable(gateway, [world.bytes(size)]);
    const holders = (cap) => servers.filter((server) => sharesOn(server, cap).length > 0);
    await world.run(body({ world, gateway, upkeepOf, put, holders }), 1000 * HOUR);
  });
}

/** The times, in `unit`, at which rounds start while `upkeep` runs for `length`. */
async function startsOf(
  { world, upkeepOf },
  roots,
  { journal = new Journal(), interval, length, unit },
) {
  const starts = [];
  const noting = () => (starts.push(Math.round(world.monotonic() / unit)), roots);
  const upkeep = upkeepOf([], { journal, roots: noting, intervalMilliseconds: interval }).start();
  await world.sleep(length);
  const stoppedAt = world.monotonic();
  await upkeep.stop();
  assert.equal(world.monotonic(), stoppedAt);
  return starts;
}

timedTest("rounds keep their rhythm across a restart", 0, async (rig) => {
  const options = { journal: new Journal(), interval: 24 * HOUR, length: 30 * HOUR, unit: HOUR };
  assert.deepEqual(await startsOf(rig, [], options), [0, 24]);
  assert.deepEqual(await startsOf(rig, [], options), [48]);
  await rig.world.sleep(100 * HOUR);
  assert.deepEqual(await startsOf(rig, [], options), [160, 184]);
});

timedTest("a round that fails is tried again soon, and then less often", 0, async (rig) => {
  const options = { interval: 24 * HOUR, length: 70 * HOUR, unit: HOUR };
  assert.deepEqual(await startsOf(rig, [{ name: "gone" }], options), [0, 1, 3, 7, 15, 31, 55]);
});

timedTest("a short outage moves nothing, and a long one is repaired", 4, async (rig) => {
  const { world, upkeepOf, put, holders } = rig;
  const cap = await put();
  const [away] = holders(cap);
  const upkeep = upkeepOf([cap], { outageMilliseconds: 2 * MINUTE });
  away.lossRate = 1;
  world.after(MINUTE, () => away.lossRate = 0);
  const first = upkeep.runRound();
  await world.sleep(MINUTE - 1000);
  assert.deepEqual([upkeep.phase, upkeep.currentReport.degraded], ["waiting out an outage", 1]);
  const { healthy, repaired } = await first;
  assert.deepEqual([healthy, repaired, holders(cap).length], [1, 0, 3]);

  away.lossRate = 1;
  const lostAt = world.monotonic();
  const second = await upkeep.runRound();
  assert(world.monotonic() - lostAt >= 2 * MINUTE);
  assert.deepEqual([second.repaired, second.worstMargin, holders(cap).length], [1, 2, 4]);
});

timedTest("the file nearest to loss is repaired first", 3, async ({ upkeepOf, put, holders }) => {
  const caps = [await put(), await put(), await put()];
  for (const [cap, lost] of [[caps[0], 1], [caps[1], 2], [caps[2], 1]]) {
    for (const server of holders(cap).slice(0, lost)) {
      await server.disk.remove(sharesOn(server, cap)[0][0]);
    }
  }
  const journal = new Journal();
  const [record, recorded] = [journal.record.bind(journal), []];
  journal.record = (finding) => (recorded.push(finding), record(finding));
  await upkeepOf(caps, { journal }).runRound();
  const marginOf = ({ index }) => recorded.find((first) => first.index === index).margin;
  assert.deepEqual(recorded.filter(({ wasRepaired }) => wasRepaired).map(marginOf), [0, 1, 1]);
});

timedTest("each file is verified once in its turn, within the bandwidth", 3, async (rig) => {
  const caps = [];
  for (let i = 0; i < 6; i++) caps.push(await rig.put(10_000));
  const upkeep = rig.upkeepOf(caps, { verifyEvery: 3, bytesPerSecond: 1000 });
  const start = rig.world.monotonic();
  for (let round = 0; round < 3; round++) await upkeep.runRound();
  // 18 shares of 10 s each, of which the last of each round is not waited for.
  const seconds = (rig.world.monotonic() - start) / 1000;
  assert(seconds >= 150 && seconds < 180, `${seconds} s`);
});

timedTest(
  "leases are renewed before anything is verified, and while repairs overrun",
  3,
  async (t) => {
    const { world, gateway, upkeepOf, put, holders } = t;
    const caps = await Array.fromAsync(Array(20), () => put(4000));
    for (const cap of caps.slice(0, 19)) {
      const [server] = holders(cap);
      await server.disk.remove(sharesOn(server, cap)[0][0]);
    }
    const [{ store }] = holders(caps[19]);
    const [addLease, renewals] = [store.addLease.bind(store), []];
    const start = world.monotonic();
    store.addLease = (index, ...rest) => {
      if (index.toHex() === caps[19].storageIndex.toHex()) renewals.push(world.monotonic() - start);
      return addLease(index, ...rest);
    };
    const upkeep = upkeepOf(caps, { verifyEvery: 1, bytesPerSecond: 20 });
    const { repaired } = await upkeep.runRound(undefined, HOUR);
    const hours = Math.floor((world.monotonic() - start) / HOUR);
    assert(repaired === 19 && hours >= 3, `${repaired} repaired in ${hours} hours`);
    assert.deepEqual(
      renewals.map((time) => Math.round(time / MINUTE)),
      [...Array(hours + 1).keys()].map((n) => 60 * n),
    );
    gateway.roster.close();
  },
);
