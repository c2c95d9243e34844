import assert from "node:assert/strict";
import * as fc from "fast-check";
import { healthLines, isAssessment } from "../../cli/commands/upkeep/health_text.ts";
import { FileTable } from "../../node/upkeep/assessment/file_table.ts";
import { Inventory, MAX_PATH_LENGTH } from "../../node/upkeep/assessment/inventory.ts";
import { formatSpread, parseSpread } from "../../node/upkeep/assessment/spread.ts";
import { seededBytes } from "../support/bytes.ts";
import { Rig } from "./support.ts";

const SPREAD = parseSpread("immutable 1 2 healthy;0=0;1=1");

Deno.test("the table of files holds what a map would", async () => {
  const change = fc.tuple(fc.nat(300), fc.nat(), fc.string({ unit: "grapheme" }));
  const property = fc.property(fc.array(change, { maxLength: 400, size: "max" }), (changes) => {
    const [table, model] = [new FileTable(), new Map()];
    // Many of these collide.
    const indexOf = (n) => new Uint8Array(Uint32Array.of(n, n & ~7, 0, 0).buffer);
    for (const [n, spread, path] of changes) {
      const row = table.find(indexOf(n)) ?? table.add(indexOf(n));
      table.set(row, "spread", spread);
      table.setPath(row, path);
      model.set(n, [indexOf(n), spread, path]);
    }
    const rows = [...model.keys()].map((n) => table.find(indexOf(n)));
    assert.deepEqual(
      rows.map((row) => [table.storageIndexAt(row), table.get(row, "spread"), table.pathAt(row)]),
      [...model.values()],
    );
    assert.deepEqual([table.size, table.find(indexOf(301))], [model.size, undefined]);
  });
  await fc.assert(property, { seed: 1, numRuns: 20 });
});

Deno.test("files that differ only in which share is where have one spread", () => {
  const inventory = new Inventory();
  for (let i = 0; i < 50; i++) {
    const holders = new Map([[1, [i % 2]], [0, [1 - i % 2]]]);
    const sighting = { spread: { ...SPREAD, holders }, path: "x".repeat(100 * (i + 1)) };
    inventory.note(seededBytes(i, 16), sighting);
  }
  assert.deepEqual([inventory.files.size, inventory.spreads], [50, [formatSpread(SPREAD)]]);
  assert.equal(inventory.files.pathAt(49).length, MAX_PATH_LENGTH);
});

Deno.test("an inventory that is damaged opens, and one that is cut short vouches for nothing", async () => {
  await using rig = await Rig.start();
  await rig.upkeep.runRound();
  const path = rig.grid.scratch.path("inventory");
  const text = await Deno.readTextFile(path);
  const assessWith = async (content) => {
    await Deno.writeTextFile(path, content);
    await rig.restart();
    return await rig.ask();
  };
  assert.equal((await assessWith(text)).verdict, "safe");
  for (const broken of [`${text}\n["file","aa`, text.replace(":1}", ":2}"), text.slice(0, -400)]) {
    assert.equal((await assessWith(broken)).verdict, "unknown");
  }
  const junk = fc.string({ unit: fc.constantFrom(...'019a,;="[]{}\n-') });
  const mutated = fc.asyncProperty(fc.nat(text.length), fc.nat(9), junk, async (at, cut, junk) => {
    assert(isAssessment(await assessWith(text.slice(0, at) + junk + text.slice(at + cut))));
  });
  await fc.assert(mutated, { seed: 1, numRuns: 60 });
});

Deno.test("an inventory that cannot be added to is not left to be believed", async () => {
  await using rig = await Rig.start();
  await rig.upkeep.runRound();
  const { writeTextFile } = Deno;
  Deno.writeTextFile = () => Promise.reject(new Error("the disk is full"));
  try {
    await rig.removeShares(rig.caps[0], 0);
    assert.equal((await rig.ask()).verdict, "at-risk");
    await rig.upkeep.inventory.saved();
  } finally {
    Deno.writeTextFile = writeTextFile;
  }
  await rig.restart();
  assert.equal((await rig.ask()).checkedAt, null);
});

Deno.test("the worst of answers fits on a screen, and other JSON is no answer", async () => {
  await using rig = await Rig.start({ servers: 12, files: 9, client: { total: 12 } });
  await rig.upkeep.runRound();
  rig.roots.push({ name: "a" }, { name: "b" }, { name: "c" });
  rig.skew = 40 * 86_400_000;
  await rig.setDown(true, ...Array(10).keys());
  const assessment = await rig.ask();
  assert(healthLines(assessment).length <= 24, healthLines(assessment).join("\n"));
  assert(isAssessment(assessment) && !isAssessment({ ...assessment, verdict: "constructor" }));
  await fc.assert(fc.property(fc.jsonValue(), (value) => !isAssessment(value)), { seed: 1 });
});
