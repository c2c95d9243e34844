import assert from "node:assert/strict";
import { TahoeError } from "../../base/errors.ts";
import { toBase32 } from "../../core/base32.ts";
import { upkeepAnswer } from "../../node/fronts/web/pages/upkeep.ts";
import { createMutable } from "../../node/files/mutable/file.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { maintenanceOf } from "../../node/upkeep/maintenance.ts";
import { seededBytes } from "../support/bytes.ts";
import { callsOf, damage, sharesOn } from "../upkeep/support.ts";
import { briefOf, checkedRig, DAY, Rig, textsOf, until } from "./support.ts";

/** Leaves a round waiting for a server, until the result is disposed of. */
async function stuckRound(rig: Rig): Promise<AsyncDisposable> {
  const stop = new AbortController();
  const round = rig.upkeep.runRound(stop.signal).catch(() => {});
  await until(() => rig.upkeep.phase === "waiting out an outage");
  return { [Symbol.asyncDispose]: () => (stop.abort(), round) };
}

Deno.test("a file that the round under way has found lost shows at once, and after a restart", async () => {
  await using rig = await checkedRig({ servers: 5, outageMilliseconds: DAY });
  await rig.removeShares(rig.caps[1], 0, 1, 2, 3, 4);
  await rig.setDown(true, 4);
  {
    await using _ = await stuckRound(rig);
    assert.equal(rig.upkeep.lastReport.lost, 0);
    assert.match(await rig.metrics(), /^tahoe_upkeep_files\{state="lost"\} 1$/m);
    assert.match(await rig.metrics(), /^tahoe_health\{verdict="damaged"\} 1$/m);
    assert.match(await (await upkeepAnswer(rig, false)).text(), /1 file cannot be read[^]*work:f1/);
    assert.equal((await (await upkeepAnswer(rig, true)).json()).verdict, "damaged");
  }
  await rig.restart();
  assert.equal((await rig.assessor.assess()).nearest[0].path, "work:f1");
  assert.equal((await rig.assessor.assess()).verdict, "damaged");
});

Deno.test("servers that go down count at once, by server and by zone, and again when back", async () => {
  await using rig = await checkedRig();
  await rig.restart();
  assert.match(textsOf(await rig.assessor.assess()), /yet to show that they still have/);
  assert.deepEqual((await rig.ask()).canLose, { servers: 2, zones: null });
  rig.gateway.roster.setZones(new Map(["a", "a", "b", "c"].map((zone, i) => [`server${i}`, zone])));
  assert.deepEqual((await rig.ask()).canLose, { servers: 2, zones: 1 });

  // The gateway has not noticed yet.
  rig.grid.servers[3].isDown = true;
  const risky = await rig.ask();
  assert.deepEqual([...briefOf(risky), risky.canLose.zones], ["at-risk", 1, 4, 0, 0]);
  assert.deepEqual(risky.servers.troubled.filter(({ trouble }) => trouble === "down").length, 1);
  assert.match(risky.concerns[0].step, /^Bring back server3, .* --repair --add-lease work:`/);
  await rig.setDown(true, 0, 1);
  const damaged = await rig.assessor.assess();
  assert.deepEqual(briefOf(damaged), ["damaged", null, 0, 4]);
  assert.deepEqual(damaged.nearest.map(({ path }) => path).sort(), [
    "work:",
    "work:f0",
    "work:f1",
    "work:f2",
  ]);
  await rig.setDown(false, 0, 1, 3);
  assert.equal((await rig.assessor.assess()).verdict, "unknown");
  assert.deepEqual(briefOf(await rig.ask()), ["safe", 2, 0, 0]);
});

Deno.test("for any servers down, the figures are those of a real check", async () => {
  await using rig = await checkedRig({ servers: 6, files: 12, client: { total: 5, happy: 3 } });
  const zones = ["a", "a", "a", "b", "b"].map((zone, i) => [`server${i}`, zone]);
  rig.gateway.roster.setZones(new Map(zones));
  for (const down of [[0], [5], [0, 3], [0, 1, 2], [1, 3, 4, 5], [0, 1, 2, 3, 4]]) {
    await rig.setDown(true, ...down);
    const { nearest, files } = await rig.assessor.assess();
    const real = await Promise.all([...rig.caps, rig.roots[0].cap].map((cap) => {
      return checkFile(rig.gateway, cap);
    }));
    const flawed = real.filter(({ verdict }) => verdict !== "healthy");
    assert.equal(files.healthy, real.length - flawed.length);
    assert.deepEqual(
      nearest.filter(({ state }) => state !== "healthy")
        .map((file) => [file.storageIndex, file.state, file.servers, file.zones]).sort(),
      flawed.map((it) => [toBase32(it.storageIndex), it.verdict, it.margin, it.zoneMargin]).sort(),
    );
    await rig.setDown(false, ...down);
  }
});

Deno.test("an emptied server counts for nothing, and neither does one that has left", async () => {
  await using rig = await checkedRig({ files: 30 });
  for (const cap of [...rig.caps, rig.roots[0].cap]) await rig.removeShares(cap, 0);
  const emptied = await rig.ask();
  assert.deepEqual(briefOf(emptied), ["at-risk", 1, 31, 0]);
  assert(emptied.servers.troubled.some(({ trouble }) => trouble === "lost-shares"));
  await rig.restart();
  rig.gateway.roster.remove("server1");
  const removed = await rig.ask();
  assert.deepEqual(briefOf(removed), ["at-risk", 0, 31, 0]);
  assert.deepEqual(removed.servers.troubled[0], {
    name: "server1",
    zone: null,
    trouble: "removed",
  });
  await rig.upkeep.runRound();
  assert.deepEqual(briefOf(await rig.ask()), ["safe", 1, 0, 0]);
});

Deno.test("files in a directory that cannot be read are remembered until it is back", async () => {
  await using rig = await checkedRig();
  await rig.setDown(true, 0, 1, 2);
  assert.deepEqual(briefOf(await rig.refresh()), ["damaged", null, 0, 4]);
  await rig.setDown(false, 0, 1, 2);
  const back = await rig.ask();
  assert.deepEqual(briefOf(back), ["damaged", 2, 0, 1]);
  assert.match(back.concerns[0].step, /^Servers have come back/);
  assert.deepEqual(briefOf(await rig.refresh()), ["safe", 2, 0, 0]);
});

Deno.test("zones that are declared later are held against old files", async () => {
  await using rig = await checkedRig();
  rig.gateway.roster.setZones(new Map([0, 1, 2].map((i) => [`server${i}`, "a"])));
  const unasked = await rig.ask();
  assert.deepEqual([unasked.verdict, unasked.canLose.zones], ["safe", 0]);
  assert.match(unasked.concerns[0].step, /shares.survive_zones = 1/);
  rig.gateway.client.surviveZones = 1;
  assert.deepEqual(briefOf(await rig.ask()), ["at-risk", 2, 4, 0]);
  await rig.upkeep.runRound();
  const { verdict, canLose } = await rig.ask();
  assert.deepEqual([verdict, canLose.zones], ["safe", 1]);
});

Deno.test("what reads and checks by hand meet counts at once", async () => {
  await using rig = await checkedRig();
  const { caps, grid, gateway, assessor } = rig;
  await damage(grid.servers[0], caps[0]);
  await checkFile(gateway, caps[0], { verify: true });
  for (let i = 0; i < 2; i++) {
    assert.deepEqual(briefOf(await assessor.assess()), ["at-risk", 1, 1, 0]);
  }
  await maintenanceOf(gateway, rig.tree, assessor).check(caps[0], {});
  assert.equal((await assessor.assess()).verdict, "safe");

  await rig.removeShares(caps[1], 0, 1, 2);
  await assert.rejects(grid.get(caps[1], undefined, gateway));
  assert.equal((await assessor.assess()).verdict, "unknown");
  assert.deepEqual(briefOf(await rig.ask()), ["damaged", 2, 0, 1]);
});

Deno.test("files stored since the last check count, and a thin one is a risk", async () => {
  await using rig = await checkedRig({
    servers: 8,
    files: 0,
    client: { total: 2, needed: 1, happy: 2 },
  });
  const holdersOf = (cap) =>
    [...rig.grid.servers.keys()].filter((i) => sharesOn(rig.grid.servers[i], cap)[0]);
  const cap = await rig.put("late");
  await rig.restart();
  await rig.setDown(true, ...holdersOf(cap));
  const { verdict, files, nearest } = await rig.ask();
  assert.deepEqual([verdict, files.storedSince], ["damaged", 1]);
  assert(nearest.some((it) => it.storageIndex === toBase32(cap.storageIndex) && it.path === null));

  await rig.setDown(false, ...holdersOf(cap));
  const others = [...rig.grid.servers.keys()].slice(1);
  await rig.setDown(true, ...others);
  await createMutable(rig.gateway, seededBytes("thin", 100));
  await rig.setDown(false, ...others);
  // Neither file is under a root, so only the ledger remembers.
  const after = await rig.refresh();
  assert.deepEqual([after.files.storedSince, textsOf(after).split(";")[0]], [
    0,
    "1 write reached too few servers",
  ]);
});

Deno.test("without recent news of every root, it is never safe", async () => {
  await using rig = await Rig.start();
  const expect = async (verdict, pattern) => {
    const assessment = await rig.ask();
    assert.match(textsOf(assessment), pattern);
    assert.equal(assessment.verdict, verdict);
    return assessment;
  };
  await expect("unknown", /no check of all files/);
  const root = rig.roots.pop();
  await rig.upkeep.runRound();
  await expect("unknown", /found no file/);
  rig.roots.push(root);
  await rig.upkeep.runRound();
  rig.roots.push({ name: "more", cap: await rig.put("more") });
  await expect("unknown", /1 root came after/);
  rig.roots[1] = { name: "more" };
  assert.match((await expect("unknown", /cannot be used/)).problems[0], /named more/);
  rig.roots.pop();

  rig.skew = -DAY;
  await expect("unknown", /too old/);
  rig.skew = 1.6 * DAY;
  await expect("unknown", /too old.*overdue/);
  await rig.refresh();
  await expect("at-risk", /overdue/);
  rig.skew += 25 * DAY;
  const { leases, answeredAt } = await expect("at-risk", /leases run out within a week/);
  assert.equal(Math.round((leases.earliestExpiry - answeredAt) / 86_400), 6);
  await rig.upkeep.runRound();
  assert.equal((await rig.ask()).verdict, "safe");

  rig.grid.servers[0].fault = (method, _, proceed) =>
    method === "addLease" ? Promise.reject(new TahoeError("io", "no")) : proceed();
  rig.skew += DAY;
  await rig.upkeep.runRound();
  const refused = await expect("at-risk", /refused to renew/);
  assert.equal(Math.round((refused.leases.earliestExpiry - refused.answeredAt) / 86_400), 30);
  rig.grid.servers[0].fault = undefined;

  rig.roots.push({ name: "bad", cap: { ...rig.caps[0], isDirectory: true } });
  await rig.upkeep.runRound();
  assert.match((await expect("unknown", /could not be checked/)).problems[0], /cannot read bad:/);
});

Deno.test("a round that fails is no ground for safe", async () => {
  await using rig = await checkedRig();
  await rig.restart({ roots: () => Promise.reject(new Error("a bug")) });
  rig.skew = 1.1 * DAY;
  rig.upkeep.start();
  await until(() => rig.grid.logged.some((line) => /stopped short/.test(line)));
  assert.match(textsOf(await rig.ask()), /^upkeep's last round failed/);
});

Deno.test("a journal with no inventory gives a bound, and the gateway then checks by itself", async () => {
  await using rig = await checkedRig();
  await rig.assessor.stop();
  await Deno.remove(rig.grid.scratch.path("inventory"));
  await rig.restart();
  assert.deepEqual(briefOf(await rig.ask()), ["unknown", 2, 0, 0]);
  await rig.setDown(true, 0, 1);
  assert.deepEqual(briefOf(await rig.ask()), ["at-risk", 0, 0, 0]);

  rig.clock.after = ((after) => (time, action) => after(Math.min(time, 20), action))(
    rig.clock.after,
  );
  rig.clock.monotonic = () => 1000 * performance.now();
  rig.assessor.start();
  await until(async () => (await rig.assessor.assess()).files.degraded === 4);
  // That check missed two servers, so their return brings another.
  await rig.setDown(false, 0, 1);
  await until(async () => (await rig.assessor.assess()).verdict === "safe");
});

Deno.test("with upkeep off, a refresh tells the state and changes nothing", async () => {
  await using rig = await Rig.start({ hasUpkeep: false });
  assert.equal((await rig.ask()).verdict, "unknown");
  const changes = () => callsOf(rig.grid, /lease|allocate|write|offer|advise/i);
  const before = changes();
  const whole = await rig.refresh();
  assert.deepEqual(briefOf(whole), ["at-risk", 2, 0, 0]);
  assert.match(textsOf(whole), /^upkeep is off/);
  assert.deepEqual(whole.leases, { earliestExpiry: null, assumedDays: 31, unknown: 4 });
  await rig.removeShares(rig.caps[0], 0);
  await rig.removeShares(rig.caps[1], 0, 1, 2);
  assert.deepEqual(briefOf(await rig.refresh()), ["damaged", 1, 1, 1]);
  assert.equal(changes(), before);
});

Deno.test("a refresh overtakes a waiting round, and many at once make two checks", async () => {
  await using rig = await checkedRig({ files: 40, outageMilliseconds: DAY });
  await rig.setDown(true, 3);
  await using _ = await stuckRound(rig);
  await rig.removeShares(rig.caps[7], 0, 1);
  const listings = callsOf(rig.grid, /listImmutable/);
  const first = rig.assessor.refresh();
  await until(() => first.checked() > 0);
  await Promise.all(
    [first, ...Array.from(Array(5), () => rig.assessor.refresh())].map((it) => it.done),
  );
  assert.equal(callsOf(rig.grid, /listImmutable/) - listings, 2 * 40 * 3);
  assert.deepEqual(briefOf(await rig.assessor.assess()), ["damaged", 1, 40, 1]);
  await rig.tree.remove({ root: rig.roots[0].cap, path: ["f7"] });
  assert.deepEqual(briefOf(await rig.refresh()), ["at-risk", 1, 39, 0]);
  assert.equal(rig.upkeep.phase, "waiting out an outage");
});

Deno.test("a refresh does not wait for a mutable file that is verified slowly", async () => {
  await using rig = await Rig.start({ files: 1, verifyEvery: 1, bytesPerSecond: 0.001 });
  const cap = await createMutable(rig.gateway, seededBytes("slow", 9000));
  rig.roots[0] = { name: "slow", cap };
  await rig.removeShares(cap, 0);
  const stop = new AbortController();
  const round = rig.upkeep.runRound(stop.signal).catch(() => {});
  await until(() => rig.upkeep.phase === "repairing");
  await rig.assessor.refresh().done;
  assert.equal((await rig.assessor.assess()).files.healthy, 1);
  stop.abort();
  await round;
});

Deno.test("a server is nearly full by what it reports, which does not make files unsafe", async () => {
  await using rig = await checkedRig();
  for (const [i, availableSpace] of [0, 2 ** 29, 2 ** 40, 2 ** 40].entries()) {
    rig.grid.servers[i].fault = async (method, _, proceed) =>
      method === "version" ? { ...await proceed(), availableSpace } : proceed();
  }
  await rig.setDown(false);
  const { verdict, servers, concerns } = await rig.ask();
  assert.equal(verdict, "safe");
  assert.deepEqual(servers.troubled, [
    { name: "server0", zone: null, trouble: "full" },
    { name: "server1", zone: null, trouble: "nearly-full", availableBytes: 2 ** 29 },
  ]);
  assert.match(concerns[0].step, /^Make room on server0, server1/);
});
