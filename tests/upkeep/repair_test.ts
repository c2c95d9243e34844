import assert from "node:assert/strict";
import * as fc from "fast-check";
import { utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { readOnlyOf, verifierOf } from "../../core/caps.ts";
import { createMutable, replaceMutable } from "../../node/files/mutable/file.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { repairJson, summaryOf } from "../../node/upkeep/check_json.ts";
import { isComplete, isHealthy } from "../../node/upkeep/health.ts";
import { checkAndRepair } from "../../node/upkeep/repair.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { flipping, LocalGrid } from "../support/local_grid.ts";
import { diskError } from "../support/memory_disk.ts";
import { inspect } from "../storage/disk_support.ts";
import { sharesOn } from "./support.ts";

const CONTENT = seededBytes("repair", 200_000);
const store = (grid, format) =>
  format === "CHK" ? grid.put(CONTENT) : createMutable(grid.gateway, CONTENT, { format });
const writesOn = (grid) =>
  grid.servers.flatMap(({ calls }) => calls.filter((c) => /^write/.test(c))).length;

async function damage(server, position) {
  const [path, bytes] = [...server.disk.files()].find(([path]) =>
    /shares\/\w\w\/\w+\/\d+$/.test(path)
  );
  using file = await server.disk.open(path, "update");
  await file.write(position, [Uint8Array.of(bytes[position] ^ 1)]);
}

for (const format of ["CHK", "SDMF", "MDMF"]) {
  Deno.test(`${format}: lost shares are rebuilt as they were, and then left alone`, async () => {
    await using grid = await LocalGrid.start(17);
    const cap = await store(grid, format);
    const order = grid.orderFor(cap);
    for (const server of order.slice(0, 7)) server.isDown = true;
    const repairCap = format === "CHK" ? verifierOf(cap) : cap;
    const { before, after } = await checkAndRepair(grid.gateway, repairCap);
    assert.match(summaryOf(before), /: 3 shares \(enc 3-of-10\)$/);
    assert.deepEqual([before.margin, after.margin], [0, 7]);
    assert.equal(after.best.label, before.best.label);

    for (const server of order) server.isDown = false;
    await grid.gateway.roster.revive();
    const writes = writesOn(grid);
    assert(!(await checkAndRepair(grid.gateway, repairCap, { verify: true })).wasAttempted);
    assert.equal(writesOn(grid), writes);
    for (const server of order.slice(0, 10)) server.isDown = true;
    assertSameBytes(await grid.get(cap), CONTENT);
  });

  Deno.test(`${format}: only verifying finds a damaged block, and repair makes up for it`, async () => {
    await using grid = await LocalGrid.start(10);
    const cap = await store(grid, format);
    await damage(grid.servers[4], 30_000);
    assert(isHealthy(await checkFile(grid.gateway, cap)));
    const { before, after } = await checkAndRepair(grid.gateway, cap, { verify: true });
    assert.deepEqual(before.corrupt.map(({ server }) => server.id), ["server4"]);
    assert(isHealthy(after) && isHealthy(await checkFile(grid.gateway, cap, { verify: true })));
  });

  Deno.test(`${format}: a server can be left out, and is still read from`, async () => {
    await using grid = await LocalGrid.start(2, { happy: 2, needed: 6 });
    const cap = await store(grid, format);
    const [avoid] = grid.gateway.roster.servers;
    assert(isComplete((await checkAndRepair(grid.gateway, cap, { avoid })).after));
    grid.serverNamed(avoid.id).isDown = true;
    assertSameBytes(await grid.get(cap), CONTENT);
  });
}

Deno.test("verifying finds a flipped bit in any block or hash of a share", async () => {
  await using grid = await LocalGrid.start(3, {
    needed: 2,
    happy: 3,
    total: 3,
    maxSegmentSize: 400,
  });
  const cap = await grid.put(CONTENT.subarray(0, 1000));
  // The header's offsets and the blocks; then, past the unused tree, the hashes and the extension block.
  const positions = fc.oneof(
    fc.integer({ min: 24, max: 535 }),
    fc.integer({ min: 760, max: 1600 }),
  );
  const property = fc.asyncProperty(positions, async (position) => {
    grid.servers[0].fault = flipping(position);
    assert.equal((await checkFile(grid.gateway, cap, { verify: true })).corrupt.length, 1);
  });
  await fc.assert(property, { seed: 10, numRuns: 200, examples: [[1208], [1242], [1276]] });
});

Deno.test("stale mutable shares are replaced without a new version, given the write cap", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await createMutable(grid.gateway, utf8("one"));
  for (const server of grid.servers.slice(6)) server.isDown = true;
  await replaceMutable(grid.gateway, cap, utf8("two"));
  for (const server of grid.servers) server.isDown = false;
  await grid.gateway.roster.revive();
  assert(!(await checkAndRepair(grid.gateway, readOnlyOf(cap))).wasAttempted);
  const { before, after } = await checkAndRepair(grid.gateway, cap);
  assert.equal(summaryOf(before), "Unhealthy: multiple versions are recoverable");
  assert(isHealthy(after));
  assert.match(after.best.label, /^seq2-/);
});

Deno.test("repair leaves the trace of a newer version alone while a server is away", async () => {
  await using grid = await LocalGrid.start(11);
  const cap = await createMutable(grid.gateway, utf8("one"));
  const [witness, ...others] = grid.orderFor(cap);
  const keeper = others.pop();
  // "two" is acknowledged with one share on the witness, and the other nine on the keeper.
  for (const server of others) server.isDown = true;
  witness.fault = (method, [, write], proceed) =>
    method === "writeMutable" && !write.changes.has(0) ? { success: false } : proceed();
  await replaceMutable(grid.gateway, cap, utf8("two"));
  witness.fault = undefined;
  for (const server of grid.servers) server.isDown = server === keeper;

  const repairer = await grid.addGateway();
  const writes = writesOn(grid);
  assert.match((await checkAndRepair(repairer, cap)).error.message, /a newer version exists/);
  assert.equal(writesOn(grid), writes);
  keeper.isDown = false;
  await repairer.roster.revive();
  assert(isHealthy((await checkAndRepair(repairer, cap)).after));
  assertSameBytes(await grid.get(cap, undefined, repairer), utf8("two"));
});

Deno.test("a file with too few shares is reported, and nothing is written", async () => {
  await using grid = await LocalGrid.start(10);
  const caps = [await store(grid, "CHK"), await store(grid, "SDMF")];
  for (const server of grid.servers.slice(2)) server.isDown = true;
  const writes = writesOn(grid);
  for (const cap of caps) {
    const { after, error } = await checkAndRepair(grid.gateway, cap, { addLease: true });
    assert.deepEqual([error.kind, after.margin], ["unrecoverable", -1]);
  }
  assert.equal(writesOn(grid), writes);
  assert.equal(grid.servers[0].calls.filter((call) => call === "addLease").length, 2);
});

for (const format of ["CHK", "MDMF"]) {
  Deno.test(`${format}: shares that are damaged in different segments mend each other`, async () => {
    await using grid = await LocalGrid.start(3, { needed: 2, happy: 3, total: 3 });
    const cap = await store(grid, format);
    await damage(grid.servers[0], 10_000);
    await damage(grid.servers[1], 90_000);
    const { before, after } = await checkAndRepair(grid.gateway, cap, { verify: true });
    assert.match(before.flaw, /1 good shares.*a repair may find enough/);
    assert.deepEqual([after.verdict, after.corrupt], ["healthy", []]);
    assertSameBytes(await grid.get(cap), CONTENT);
  });
}

Deno.test("a repair that leaves a file degraded says why, and names the server", async () => {
  await using grid = await LocalGrid.start(3, { needed: 2, happy: 3, total: 3 });
  const cap = await store(grid, "CHK");
  await damage(grid.servers[0], 10_000);
  grid.servers[0].fault = (method, _, proceed) =>
    method === "allocate" ? Promise.reject(new TahoeError("no-space", "full")) : proceed();
  const json = repairJson(await checkAndRepair(grid.gateway, cap, { verify: true }));
  assert.equal(json["repair-successful"], false);
  assert.match(json["repair-error"], /server0/);
});

Deno.test("a thin write is not healthy to a gateway that has forgotten the absent", async () => {
  await using grid = await LocalGrid.start(3, { needed: 2, happy: 3, total: 3 });
  const { roster } = grid.gateway;
  for (const server of grid.servers.slice(1)) server.isDown = true;
  const cap = await createMutable(grid.gateway, utf8("thin"));
  for (const { entry } of grid.servers.slice(1)) roster.remove(entry.id);
  assert.equal(roster.servers.length, 1);
  assert.equal((await checkFile(grid.gateway, cap)).verdict, "degraded");
});

Deno.test("a check renews leases as it lists where it can, and asks again where that failed", async () => {
  await using grid = await LocalGrid.start(3, { needed: 1, happy: 3, total: 3 });
  const cap = await grid.put(seededBytes("leased", 1000));
  const other = await grid.addGateway({}, { leaseSecret: seededBytes("other", 32) });
  const [quick, plain, broken] = grid.servers;
  quick.takesExtras = broken.takesExtras = true;
  broken.disk.intercept = ({ name }) => {
    if (name === "write") throw diskError("EIO");
  };
  const { unleased } = await checkFile(other, cap, { addLease: true });
  assert.deepEqual(unleased.map(({ id }) => id), [broken.name]);
  assert.deepEqual(grid.servers.map(({ calls }) => calls.includes("addLease")), [
    false,
    true,
    true,
  ]);
  for (const server of [quick, plain]) {
    assert.equal((await inspect(server.disk, sharesOn(server, cap)[0][0])).leases.length, 2);
  }
});
