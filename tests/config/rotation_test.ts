import assert from "node:assert/strict";
import { generateIdentity, identityToRecipient } from "age-encryption";
import * as fc from "fast-check";
import { applyChanges } from "../../config/apply/apply.ts";
import { describePlan } from "../../config/apply/describe.ts";
import { planChanges } from "../../config/apply/plan.ts";
import { checkNode } from "../../config/check.ts";
import { adoptNode } from "../../config/grid/adopt.ts";
import { Keyring } from "../../config/grid/keyring.ts";
import { loadGrid } from "../../config/grid/load.ts";
import { compileGridNode } from "../../config/grid/output.ts";
import { nodesToRotate, rotate } from "../../config/grid/rotate.ts";
import { adviceAfter } from "../../config/grid/rotation_advice.ts";
import { checkOutputDirectory, writeOutput } from "../../config/grid/write_output.ts";
import { parseRotationRecord, ROTATION_FILE } from "../../config/identity/rotation.ts";
import { loadNodeConfig } from "../../config/load.ts";
import { Scratch } from "../support/executable.ts";

const GRID = `version: 1
defaults: { all: { client: { shares.happy: 2 } } }
introducers: { intro: { host: intro.example } }
servers:
  s1: { host: s1.example, helper: { enabled: true } }
  s2: { host: s2.example }
gateways:
  fixed: { use_introducers: none }
  heard: { client: { helper.furl: { node: s1 } } }
`;
const STAGES = ["started", "switched", "finished"];

Deno.test("rotating the swissnums of a grid file", async (t) => {
  await using scratch = new Scratch();
  const read = (path) => Deno.readTextFileSync(scratch.path(path));
  const write = (path, text) => Deno.writeTextFileSync(scratch.path(path), text);
  const load = () => loadGrid(scratch.path("grid.yaml"));
  const options = { ageIdentityFile: scratch.path("key") };
  const advance = async (stage, ...names) => {
    const { grid } = await load();
    const nodes = nodesToRotate(grid, names);
    await rotate(grid, new Keyring(grid, options), nodes, stage, () => {});
    return adviceAfter(stage, grid, nodes).join("\n");
  };
  const compiled = async (name) => await compileGridNode((await load()).grid, name, options);
  const apply = async (name, directory = name) =>
    await applyChanges(scratch.path(directory), await compiled(name));
  const swissnumIn = (path) => read(path).trim().split("/").at(-1);
  write("grid.yaml", GRID);
  await new Keyring((await load()).grid).makeMissing(() => {});
  for (const name of ["intro", "s1", "s2", "fixed", "heard"]) await apply(name);
  await apply("s1", "asleep");
  const [firstLock, firstOutput] = [read("grid.lock"), await compiled("s1")];
  const swissnumsOfS1 = () => ["storage", "helper"].map((s) => swissnumIn(`s1/private/${s}.furl`));
  const first = swissnumsOfS1();

  await t.step("only a node with a swissnum is rotated, and only in order", async () => {
    await assert.rejects(advance("started", "fixed"), /offers no service/);
    await assert.rejects(advance("started", "s3"), /has no node "s3"/);
    await assert.rejects(advance("switched", "s1"), /no rotation of "s1" is under way/);
    await assert.rejects(advance("finished", "s1"), /no rotation of "s1" is under way/);
    assert.equal(read("grid.lock"), firstLock);
  });

  await t.step("the first stage changes nothing for others, and check warns of it", async () => {
    const advice = await advance("started", "s1");
    assert.match(advice, /apply the grid file to s1\. [^]*whoever has the FURL of intro/);
    const applied = await apply("s1");
    assert.deepEqual(describePlan(applied), [`create ${ROTATION_FILE}`, "  + rotation: 1 started"]);
    assert.equal(applied.needsRestart, false);
    assert.deepEqual(swissnumsOfS1(), first);
    for (const name of ["fixed", "heard"]) assert.deepEqual((await apply(name)).changes, []);
    assert.equal(read("grid.lock").replace("    rotation: 1 started\n", ""), firstLock);
    assert.match((await load()).diagnostics[0].message, /rotation of "s1" is not finished/);
    await assert.rejects(advance("finished", "s1"), /still uses the old swissnum/);
  });

  await t.step(
    "a run that was cut off is finished by the next, with the same swissnum",
    async () => {
      const [identity, lock] = [read("secrets/s1.identity"), read("grid.lock")];
      write("grid.lock", firstLock);
      assert.deepEqual((await apply("s1")).changes, []);
      await Promise.all([advance("started", "s1"), advance("started", "s1")]);
      assert.deepEqual([read("secrets/s1.identity"), read("grid.lock")], [identity, lock]);
    },
  );

  await t.step("no server is switched while its introducer has an old FURL", async () => {
    assert.match(await advance("started", "introducers"), /heard the swissnums of s1, s2/);
    await assert.rejects(advance("switched", "intro", "s1"), /"s1" would announce/);
    assert.doesNotMatch(read("grid.lock"), /switched/);
    assert.match(
      await advance("switched", "intro"),
      /apply the grid file to intro, s1, s2, heard,/,
    );
    await assert.rejects(advance("switched", "s1"), /"s1" would announce/);
    await advance("finished", "intro");
    for (const name of ["intro", "s1", "heard"]) await apply(name);
    assert.ok(
      read("heard/private/introducers.yaml").includes(read("intro/private/introducer.furl")),
    );
  });

  await t.step("the second stage gives out the new ones, and a plan shows none", async () => {
    const stale = read("secrets/s1.identity");
    assert.match(await advance("switched", "s1"), /apply the grid file to s1, fixed, heard,/);
    const plans = [await apply("s1"), await apply("fixed"), await apply("heard")];
    assert.deepEqual(plans.map(({ needsRestart }) => needsRestart), [false, false, true]);
    const [storage, helper] = swissnumsOfS1();
    assert.equal(new Set([...first, storage, helper]).size, 4);
    assert.equal(read("fixed/private/servers.yaml").split(storage).length, 3);
    assert.ok(read("heard/tahoe.cfg").includes(helper));
    const shown = plans.flatMap(describePlan).join("\n") + read("grid.lock");
    assert.match(shown, /update private\/storage.furl\n {2}~ swissnum: old -> new/);
    for (const swissnum of [...first, storage, helper]) assert.ok(!shown.includes(swissnum));
    await assert.rejects(advance("started", "s1"), /last rotation of "s1" is not finished/);

    const current = read("secrets/s1.identity");
    write("secrets/s1.identity", stale);
    await assert.rejects(compiled("fixed"), /older than "rotation: 1 switched"/);
    write("secrets/s1.identity", current);
  });

  await t.step(
    "the last stage leaves no trace of the old, and cannot be undone by mistake",
    async () => {
      const overlapping = await compiled("s1");
      await advance("finished", "s1");
      await apply("s1");
      const kept = read("secrets/s1.identity") + read(`s1/${ROTATION_FILE}`);
      for (const swissnum of first) assert.ok(!kept.includes(swissnum));
      assert.deepEqual([(await load()).diagnostics, await checkNode(scratch.path("s1"))], [[], []]);
      for (const output of [overlapping, firstOutput]) {
        for (const check of [planChanges, checkOutputDirectory]) {
          await assert.rejects(check(scratch.path("s1"), output), /is at rotation 1 finished, but/);
        }
      }
      await assert.rejects(apply("s1", "s2"), /another identity/);
      await assert.rejects(apply("s2", "s1"), /another identity/);
    },
  );

  await t.step("a second rotation, encrypted, reaches a host that missed both", async () => {
    const [key, second] = [await generateIdentity(), swissnumsOfS1()];
    write("key", key);
    write("grid.yaml", `${GRID}age_recipients: [${await identityToRecipient(key)}]\n`);
    for (const stage of STAGES) await advance(stage, "servers");
    assert.throws(() => read("secrets/s1.identity"), Deno.errors.NotFound);
    assert.match(read("secrets/s1.identity.age"), /^-----BEGIN AGE/);
    assert.deepEqual(read("grid.lock").match(/\d \w+$/gm), [
      "1 finished",
      "2 finished",
      "1 finished",
    ]);
    await apply("s1");
    assert.equal(new Set([...first, ...second, ...swissnumsOfS1()]).size, 6);

    const output = await compiled("s1");
    await checkOutputDirectory(scratch.path("asleep"), output);
    await writeOutput(scratch.path("asleep"), output);
    assert.deepEqual((await apply("s1", "asleep")).changes, []);
  });

  await t.step(
    "a helper that was off meanwhile does not come back with its old swissnum",
    async () => {
      write("s1/private/helper.furl", firstOutput.get("private/helper.furl").content);
      await apply("s1");
      assert.equal(read("s1/private/helper.furl"), read("asleep/private/helper.furl"));

      Deno.removeSync(scratch.path("s1/private/helper.furl"));
      const { config, settings } = await loadNodeConfig(scratch.path("s1"));
      const { identity } = await adoptNode(config, settings, new Set());
      assert.equal(identity.rotation.number, 2);
      assert.notEqual(identity.furlOf("helper").swissnum, first[1]);
    },
  );

  await t.step("a damaged record is an error that quotes nothing", async () => {
    write(`s1/${ROTATION_FILE}`, `{"overlap": ${first[0]}`);
    assert.match((await checkNode(scratch.path("s1")))[0].message, /not the record of a rotation$/);
    await assert.rejects(apply("s1"), /rotation.json is damaged$/);
    write("grid.lock", read("grid.lock").replace("2 finished", "2 done"));
    assert.match((await load()).diagnostics[0].message, /entry of "s1" is damaged/);
  });
});

Deno.test("any JSON is a whole record of a rotation, or is refused", async () => {
  const any = fc.jsonValue({ maxDepth: 1 });
  const pair = fc.record({
    old: fc.oneof(fc.constant("a"), any),
    new: fc.oneof(fc.constant("b"), any),
  });
  const record = fc.record({
    rotation: fc.oneof(fc.constantFrom("1 started", "2 finished", "0 started"), any),
    overlap: fc.oneof(fc.dictionary(fc.string(), fc.oneof(pair, any), { maxKeys: 2 }), any),
  });
  await fc.assert(
    fc.property(record, (value) => {
      let parsed;
      try {
        parsed = parseRotationRecord(JSON.stringify(value));
      } catch (error) {
        return assert.equal(error.message, "it is not the record of a rotation");
      }
      assert.ok(
        parsed.number >= 1 && (parsed.stage === "finished") === (parsed.overlap.size === 0),
      );
      for (const pair of parsed.overlap.values()) assert.ok(pair.old.length && pair.new.length);
    }),
    { seed: 1, numRuns: 500 },
  );
});
