import assert from "node:assert/strict";
import * as fc from "fast-check";
import { utf8 } from "../../base/bytes.ts";
import { formatCap, readOnlyOf } from "../../core/caps.ts";
import { TahoeError } from "../../base/errors.ts";
import { createDirectory } from "../../node/files/directory/directory.ts";
import { createMutable } from "../../node/files/mutable/file.ts";
import { Assessor } from "../../node/upkeep/assessment/assessor.ts";
import { Inventory } from "../../node/upkeep/assessment/inventory.ts";
import { Journal, reportOf } from "../../node/upkeep/journal.ts";
import { Upkeep } from "../../node/upkeep/upkeep.ts";
import { upkeepAnswer } from "../../node/fronts/web/pages/upkeep.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { compile, GATEWAY } from "../config/support.ts";
import { seededBytes } from "../support/bytes.ts";
import { Scratch } from "../support/executable.ts";
import { GridTree } from "../../node/tree/grid_tree.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { callsOf, damage, sharesOn } from "./support.ts";

const SHARES = { needed: 1, happy: 2, total: 2 };
const CONTENT = seededBytes("upkeep", 30_000);

async function upkeepOf(grid, caps, { screen, ...options } = {}) {
  return new Upkeep(grid.gateway, {
    tree: new GridTree(grid.gateway, screen && { check: screen }),
    roots: () => caps.map((cap, i) => ({ name: `f${i}`, cap })),
    journal: await Journal.open(grid.scratch.path("journal")),
    inventory: await Inventory.open(grid.scratch.path("inventory"), () => {}),
    verifyEvery: 0,
    outageMilliseconds: 0,
    ...options,
  });
}

Deno.test("a round that is cut short resumes, even from a torn journal", async () => {
  await using grid = await LocalGrid.start(2, SHARES);
  const caps = [];
  for (let i = 0; i < 60; i++) caps.push(await grid.put(seededBytes(i, 100)));
  const stop = new AbortController();
  let screened = 0;
  const screen = () => void (++screened === 50 && stop.abort());
  const first = await upkeepOf(grid, caps, { screen });
  await assert.rejects(first.runRound(stop.signal));
  await first.inventory.saved();
  const path = grid.scratch.path("journal");
  const done = (await Journal.open(path)).findings.size;
  assert(done >= 5 && done < 60);
  await Deno.writeTextFile(path, '\n{"index":"to', { append: true });

  const leases = callsOf(grid, /addLease/);
  const report = await (await upkeepOf(grid, caps)).runRound();
  assert.deepEqual([report.healthy, callsOf(grid, /addLease/) - leases], [60, 2 * (60 - done)]);
  assert.deepEqual((await Journal.open(path)).last, report);
});

Deno.test("leases are renewed though the journal cannot be written", async () => {
  await using grid = await LocalGrid.start(2, SHARES);
  const logged = [];
  const journal = await Journal.open(
    grid.scratch.path("no", "folder"),
    (_, text) => logged.push(text),
  );
  const upkeep = await upkeepOf(grid, [await grid.put(CONTENT)], { journal });
  assert.equal((await upkeep.runRound()).healthy, 1);
  assert.equal(callsOf(grid, /addLease/), 2);
  assert.match(logged[0], /cannot write/);
});

for (const phase of ["checking", "repairing"]) {
  Deno.test(`a bug while ${phase} one file does not stop the renewal of leases`, async () => {
    await using grid = await LocalGrid.start(2, SHARES);
    const [cursed, other] = [await grid.put(CONTENT), await grid.put(CONTENT.slice(1))];
    await grid.servers[0].disk.remove(sharesOn(grid.servers[0], cursed)[0][0]);
    for (const server of grid.gateway.roster.servers) {
      const query = server.query.bind(server);
      const faulty = (storage) =>
        new Proxy(storage, {
          get: (_, name) => (...args) => {
            const isCursed = name === "listImmutable" && args.includes(cursed.storageIndex);
            if (isCursed && upkeep.phase === phase) {
              throw new RangeError("a bug");
            }
            return storage[name](...args);
          },
        });
      server.query = (signal, request) => query(signal, (storage) => request(faulty(storage)));
    }
    const upkeep = await upkeepOf(grid, [cursed, other]);
    for (let round = 0; round < 2; round++) {
      const leases = callsOf(grid, /addLease/);
      const { healthy, problems } = await upkeep.runRound();
      assert.deepEqual([healthy, problems], [1, ["internal error at f0:: a bug"]]);
      assert(callsOf(grid, /addLease/) >= leases + 2);
    }
  });
}

Deno.test("a damaged journal opens", async () => {
  await using scratch = new Scratch();
  const path = scratch.path("journal");
  const journal = new Journal(path);
  await journal.begin(1);
  await journal.record({ index: "a", state: "lost", margin: -1, suspects: ["s/1"] });
  await journal.finish({ ...reportOf(journal, []), finishedAt: 2 });
  await journal.begin(3);
  await journal.record({ index: "b", state: "healthy", margin: 1 });
  const text = await Deno.readTextFile(path);
  const mutated = fc.asyncProperty(
    fc.nat(text.length),
    fc.nat(9),
    fc.string(),
    async (at, cut, junk) => {
      await Deno.writeTextFile(path, text.slice(0, at) + junk + text.slice(at + cut));
      const opened = await Journal.open(path);
      assert(
        [...opened.oldSuspects.values()].every(Array.isArray) &&
          Array.isArray(reportOf(opened, []).problems),
      );
    },
  );
  await fc.assert(mutated, { seed: 1, numRuns: 100 });
});

Deno.test("a corrupt share that stays is remembered, and made up for once", async () => {
  await using grid = await LocalGrid.start(2, SHARES);
  const cap = await grid.put(CONTENT);
  await grid.servers[0].neverReplaceShares();
  await damage(grid.servers[0], cap);
  assert.equal((await (await upkeepOf(grid, [cap], { verifyEvery: 1 })).runRound()).repaired, 1);
  const writes = callsOf(grid, /allocate|write|advise/);
  const round = async () => {
    const { healthy, repaired, corruptShares, worstMargin } = await (await upkeepOf(grid, [cap]))
      .runRound();
    return [healthy, repaired, corruptShares, worstMargin];
  };
  assert.deepEqual([await round(), await round()], [[1, 0, 1, 1], [1, 0, 1, 1]]);
  assert.equal(callsOf(grid, /allocate|write|advise/), writes);
  await damage(grid.servers[0], cap);
  assert.deepEqual(await round(), [1, 0, 0, 1]);
});

Deno.test("with nowhere to put a share, the file stays degraded and is not read in vain", async () => {
  await using grid = await LocalGrid.start(1, { ...SHARES, happy: 1 });
  const cap = await grid.put(CONTENT);
  await grid.servers[0].neverReplaceShares();
  await damage(grid.servers[0], cap);
  await (await upkeepOf(grid, [cap], { verifyEvery: 1 })).runRound();
  const { degraded, problems } = await (await upkeepOf(grid, [cap])).runRound();
  assert.equal(degraded, 1);
  assert.deepEqual(problems, ["cannot repair f0:: no server takes the shares that are missing"]);
});

Deno.test("reports name what is lost, read-only or missing, and show no cap", async () => {
  await using grid = await LocalGrid.start(2, SHARES);
  const [lost, listed] = [await grid.put(CONTENT), await grid.put(CONTENT.slice(1))];
  const foreign = await createMutable(grid.gateway, CONTENT);
  const root = await createDirectory(grid.gateway, [
    [`<b>${formatCap(lost)}`, { target: lost }],
    ["listed", { target: listed }],
    ["foreign", { target: readOnlyOf(foreign) }],
  ]);
  for (const [i, cap] of [[0, lost], [1, lost], [0, listed], [0, foreign]]) {
    await grid.servers[i].disk.remove(sharesOn(grid.servers[i], cap)[0][0]);
  }
  const screen = (target) => {
    if (formatCap(target) === formatCap(listed)) throw new TahoeError("forbidden", "listed");
  };
  const upkeep = await upkeepOf(grid, [root, undefined], { screen });
  await upkeep.runRound();
  const assessor = new Assessor(grid.gateway, { upkeep, roots: () => [] });
  const json = await (await upkeepAnswer({ upkeep, assessor }, true)).text();
  const { healthy, degraded, lost: count, problems } = JSON.parse(json)["last-round"];
  assert.deepEqual([healthy, degraded, count], [1, 1, 1]);
  assert.deepEqual(problems, [
    "there is no usable alias named f1",
    "cannot repair f0:foreign: it is linked only by its read cap",
  ]);
  assert.equal(sharesOn(grid.servers[0], listed).length, 0);
  const page = await (await upkeepAnswer({ upkeep, assessor }, false)).text();
  assert.match(page, /1 file cannot be read[^]*f0:&lt;b&gt;/);
  const kept = ["journal", "inventory"].map((name) =>
    Deno.readTextFileSync(grid.scratch.path(name))
  );
  const all = page + json + kept;
  assert(!all.includes(formatCap(lost).split(":")[2]));
});

Deno.test("[upkeep] is off unless asked for, and refuses what would let leases lapse", () => {
  const upkeep = (lines) => compile(`${GATEWAY}[upkeep]\n${lines}\n`);
  assert.equal(compile(GATEWAY).config.upkeep, undefined);
  assert.deepEqual(upkeep("enabled = true\naliases = a, b:\ninterval = 12h").config.upkeep, {
    aliases: ["a", "b"],
    intervalMilliseconds: 43_200_000,
    verifyEvery: 60,
    bytesPerSecond: 2e6,
    outageMilliseconds: 3_600_000,
  });
  assert.match(upkeep("aliases = a").said, /warning.*not switched on/);
  for (
    const [line, complaint] of [
      ["interval = 16 days", /could lapse/],
      ["outage_wait = 400 hours", /could lapse/],
      ["interval = 0", /cannot be 0/],
      ["interval = 1 month", /minutes, hours or days/],
      ["bandwidth = 5", /too low/],
    ]
  ) {
    const { config, said } = upkeep(`enabled = true\n${line}`);
    assert.equal(config, undefined);
    assert.match(said, complaint);
  }
});

Deno.test("a grid file declares upkeep, under the same rules", () => {
  const grid = (interval) =>
    compileGrid({
      path: "grid.yaml",
      bytes: utf8(`version: 1
defaults: { all: { client: { shares.needed: 1, shares.happy: 1, shares.total: 1 } } }
servers: { s1: { host: s1.example } }
gateways: { g: { upkeep: { enabled: true, aliases: [a, b], interval: ${interval} } } }
`),
    });
  assert.deepEqual(grid("2 days").grid.nodes.get("g").config.upkeep.aliases, ["a", "b"]);
  assert(grid("40 days").diagnostics.some(({ message }) => /could lapse/.test(message)));
});
