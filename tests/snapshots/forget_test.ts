import assert from "node:assert/strict";
import * as fc from "fast-check";
import { leaseLines, outlookOf } from "../../cli/commands/snapshots/leases.ts";
import { formatCap, parseCap, readOnlyOf } from "../../core/caps.ts";
import { forgetSnapshots } from "../../node/backup/forget.ts";
import {
  expiryJson,
  formatExpiry,
  parseExpiry,
  shortestLeaseSeconds,
} from "../../node/storage/announced_expiry.ts";
import { childOf } from "../../node/tree/locations.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { DAY, START, startTarget, text } from "./support.ts";

const STILL = { deep: { shared: text("shared", 5000) } };
const TREES = [1, 2, 3].map((day) => ({ STILL, work: { own: text(`day ${day}`, 3000) } }));
const NAMES = [1, 2, 3, 4].map((day) => `2026-03-0${day}_12:00:00Z`);

const forget = (bench, options = {}, target = bench.target) =>
  forgetSnapshots(bench.tree, target, { rules: { last: 1 }, clock: new ManualClock(), ...options });
const inArchives = (bench, name) => childOf(childOf(bench.target, "Archives"), name);
const namesIn = async (bench) =>
  [...(await bench.grid.tree.list(childOf(bench.target, "Archives"))).children.keys()].sort();

/** Runs `action` once, when the rules have been applied and nothing is removed yet. */
function meanwhile(bench, action) {
  let done;
  bench.onRead = () => done ??= action();
}

Deno.test("forget counts what only the forgotten hold, and reads each directory once", async () => {
  await using bench = await startTarget(TREES);
  const before = bench.grid.servers[0].shares.length;
  const dry = await forget(bench, { isDryRun: true });
  assert.deepEqual(await namesIn(bench), NAMES.slice(0, 3));
  // Three tops, three of work, and the two that never change.
  assert.deepEqual([bench.reads.length, new Set(bench.reads).size], [8, 8]);
  const result = await forget(bench);
  assert.deepEqual([result.removed, result.released], [dry.removed, dry.released]);
  assert.deepEqual([result.removed, await namesIn(bench)], [NAMES.slice(0, 2), [NAMES[2]]]);
  assert.deepEqual([result.released.files, result.released.directories], [2, 4]);
  assert.equal(bench.grid.servers[0].shares.length, before);

  bench.reads.length = 0;
  assert.deepEqual([(await forget(bench)).removed, bench.reads], [[], []]);
});

Deno.test("unchanged snapshots go too, though Latest has their cap", async () => {
  await using bench = await startTarget([TREES[0], TREES[0], TREES[0]]);
  const { removed, released } = await forget(bench);
  assert.deepEqual([removed, released.shareBytes], [NAMES.slice(0, 2), 0]);
});

Deno.test("what is not understood stays, and still holds its files", async () => {
  await using bench = await startTarget(TREES);
  const { tree } = bench.grid;
  await tree.link(inArchives(bench, "before-upgrade"), { readCap: await bench.capOf(TREES[0]) });
  await tree.makeDirectory(inArchives(bench, "2020-01-01_00:00:00Z"));
  await tree.write(inArchives(bench, "2020-01-02_00:00:00Z"), [new Uint8Array(1)]);
  await tree.link(inArchives(bench, "2020-02-30_00:00:00Z"), { readCap: await bench.capOf({}) });
  const { otherNames, released } = await forget(bench);
  assert.equal(otherNames.length, 4);
  assert.deepEqual(await namesIn(bench), [...otherNames, NAMES[2]].sort());
  assert.equal(released.files, 1);
});

Deno.test("nothing is forgotten while a kept directory or file cannot be read", async () => {
  await using bench = await startTarget(TREES);
  bench.lost.add(await bench.capOf(TREES[2].work));
  await assert.rejects(forget(bench), { message: /'work' in the kept snapshot 2026-03-03/ });
  bench.lost.clear();
  const { storageIndex } = parseCap(await bench.capOf(TREES[2].work.own));
  for (const server of bench.grid.servers.slice(1)) {
    server.fault = (method, [index], proceed) =>
      method === "listImmutable" && String(index) === String(storageIndex)
        ? { held: [], damaged: [] }
        : proceed();
  }
  for (const isDryRun of [true, false]) {
    await assert.rejects(forget(bench, { isDryRun }), { message: /'work\/own' in the kept/ });
  }
  assert.deepEqual(await namesIn(bench), NAMES.slice(0, 3));
  assert.equal((await forget(bench, { allowsDamage: true })).removed.length, 2);
});

Deno.test("a forgotten snapshot that cannot be read goes, and is reported", async () => {
  await using bench = await startTarget(TREES);
  bench.lost.add(await bench.capOf(TREES[0].work));
  const { removed, unreadable, released } = await forget(bench);
  assert.deepEqual([removed.length, released.files], [2, 1]);
  assert.deepEqual(unreadable.map(({ snapshot, path }) => [snapshot, path]), [[NAMES[0], [
    "work",
  ]]]);
});

Deno.test("forget removes only a link that is still what it judged", async () => {
  await using bench = await startTarget(TREES);
  const readCap = await bench.capOf({ precious: text("p") });
  meanwhile(bench, () => bench.grid.tree.link(inArchives(bench, NAMES[0]), { readCap }));
  const { removed, spared } = await forget(bench);
  assert.deepEqual([removed, spared], [[NAMES[1]], [NAMES[0]]]);
  assert.deepEqual(await namesIn(bench), [NAMES[0], NAMES[2]]);
});

Deno.test("forget leaves a newest snapshot, if the one that it kept is unlinked meanwhile", async () => {
  await using bench = await startTarget(TREES);
  meanwhile(bench, () => bench.grid.tree.remove(inArchives(bench, NAMES[2])));
  assert.deepEqual((await forget(bench)).spared, [NAMES[1]]);
  assert.deepEqual(await namesIn(bench), [NAMES[1]]);
});

Deno.test("forget is safe beside a backup and another forget", async () => {
  await using bench = await startTarget(TREES);
  meanwhile(bench, () => bench.save(TREES[0], START + 3 * DAY));
  const results = await Promise.all([forget(bench), forget(bench)]);
  for (const { removed } of results) assert.deepEqual(removed, NAMES.slice(0, 2));
  assert.deepEqual(await namesIn(bench), NAMES.slice(2));
  assert.equal((await bench.archives()).latest.name, NAMES[3]);
});

Deno.test("a read cap allows a dry run, and is refused before anything is read", async () => {
  await using bench = await startTarget(TREES);
  const target = { ...bench.target, root: formatCap(readOnlyOf(parseCap(bench.target.root))) };
  await assert.rejects(forget(bench, {}, target), { kind: "forbidden" });
  assert.deepEqual(bench.reads, []);
  assert.equal((await forget(bench, { isDryRun: true }, target)).removed.length, 2);
});

Deno.test("each server's expiry is told as it was announced, or as unknown", () => {
  const [on, now] = [{ enabled: true, kinds: ["immutable", "mutable"] }, START / 1000];
  const expiries = {
    a: on,
    b: { ...on, leaseSeconds: 4 * 86_400 },
    c: { ...on, enabled: false },
    d: { ...on, kinds: ["mutable"] },
    e: { ...on, cutoffSeconds: now - 86_400 },
    f: { ...on, cutoffSeconds: now + 86_400 },
    g: undefined,
  };
  const servers = Object.entries(expiries)
    .map(([name, expiry]) => ({ name, ...outlookOf(expiry && expiryJson(expiry), now) }));
  const lines = leaseLines({ servers, upkeep: "elsewhere" }, true);
  const expected = [
    /^On a, .* by 2026-04-01_12/,
    /^On b, .* by 2026-03-05_12/,
    /^On c, d, nothing expires/,
    /^On e, only what was last renewed before 2026-02-28_12/,
    /^On f, .* by 2026-03-02_12/,
    /^On g, expiry is unknown/,
    /^WARNING: The target is not seen below a root/,
  ];
  assert.equal(lines.length, expected.length);
  expected.forEach((pattern, i) => assert.match(lines[i], pattern));
  assert.deepEqual(leaseLines({ servers, upkeep: "renews" }, false), []);

  const days = (...some) => shortestLeaseSeconds(some) / 86_400;
  const long = { ...on, leaseSeconds: 60 * 86_400 };
  assert.deepEqual([
    days(on, expiries.b),
    days(long, expiries.c),
    days(long, undefined),
    days(expiries.c),
  ], [4, 60, 31, 31]);
});

Deno.test("any announcement of expiry is either understood or unknown", async () => {
  const value = fc.oneof(fc.jsonValue({ maxDepth: 1 }), fc.nat(), fc.constant(["immutable"]));
  const fields = {
    enabled: fc.oneof(fc.boolean(), value),
    kinds: value,
    lease_seconds: value,
    cutoff_seconds: value,
  };
  const texts = fc.oneof(
    fc.string(),
    fc.json(),
    fc.record(fields, { requiredKeys: ["enabled", "kinds"] }).map((one) => JSON.stringify(one)),
  );
  await fc.assert(
    fc.property(texts, (text) => {
      const expiry = parseExpiry(text);
      if (!expiry) return;
      assert.deepEqual(parseExpiry(formatExpiry(expiry)), expiry);
      assert.ok(!expiry.enabled || (expiry.leaseSeconds ?? expiry.cutoffSeconds) >= 0);
    }),
    { seed: 16, numRuns: 500 },
  );
  assert.equal(parseExpiry(`{"enabled":false${" ".repeat(1024)}}`), undefined);
});
