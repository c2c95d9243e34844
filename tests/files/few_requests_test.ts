// The short cuts that small operations take, and that each gives way when it would be wrong.

import assert from "node:assert/strict";
import { utf8 } from "../../base/bytes.ts";
import { parseCap } from "../../core/caps.ts";
import { systemClock } from "../../base/clock.ts";
import { parseHead } from "../../core/mutable/layout.ts";
import { createDirectory, readDirectory } from "../../node/files/directory/directory.ts";
import { createMutable } from "../../node/files/mutable/file.ts";
import { Survey } from "../../node/files/mutable/survey.ts";
import { NameTaken } from "../../node/tree/tree.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { flipping, LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { at, setLinks, treeOf } from "../support/tree.ts";

const FILE = { target: parseCap(`URI:CHK:${"a".repeat(26)}:${"a".repeat(52)}:3:10:10000`) };

const NONE = { held: [], damaged: [] };

async function callsDuring(grid, method, work) {
  for (const server of grid.servers) server.calls.length = 0;
  await work();
  return grid.servers.flatMap(({ calls }) => calls).filter((call) => call === method).length;
}

Deno.test("a link starts from the reading of its path only while that is fresh", async () => {
  await using grid = await LocalGrid.start(10);
  let time = 0;
  const gateway = await grid.addGateway({}, { clock: { ...systemClock, monotonic: () => time } });
  const cap = await createDirectory(gateway);
  const queriesAfter = async (meanwhile) => {
    const place = await treeOf(gateway).locate(at(cap, "a"));
    await meanwhile();
    return callsDuring(grid, "readHeads", () => treeOf(gateway).link(place, FILE));
  };
  assert.equal(await queriesAfter(() => time += 999), 0);
  assert.equal(await queriesAfter(() => time += 1000), 10);
  assert.equal(await queriesAfter(() => setLinks(gateway, cap, [["b", FILE]])), 10);
});

Deno.test("a link from a reading that another gateway has outdated keeps both changes", async () => {
  await using grid = await LocalGrid.start(10);
  const gateway = await grid.addGateway({}, { clock: { ...systemClock, monotonic: () => 0 } });
  // In the larger directory, the private key lies beyond what a survey reads.
  for (const count of [5, 200]) {
    const names = Array.from({ length: count }, (_, i) => `file${i}`);
    const cap = await createDirectory(gateway, names.map((name) => [name, FILE]));
    const place = await treeOf(gateway).locate(at(cap, "ours"));
    await setLinks(grid.gateway, cap, [["theirs", FILE]]);
    await treeOf(gateway).link(place, FILE);
    const listing = await readDirectory(grid.gateway, cap);
    assert([...names, "theirs", "ours"].every((name) => listing.get(name)));
  }
});

Deno.test("a name that was taken since the reading is refused, even for the same file", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await createDirectory(grid.gateway);
  const other = await grid.addGateway();
  const place = await grid.tree.locate(at(cap, "lock"));
  await setLinks(other, cap, [["lock", FILE]], { replace: false });
  await assert.rejects(grid.tree.link(place, FILE, { replace: false }), NameTaken);
});

Deno.test("a damaged signature is found after a good one of the same version", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await createMutable(grid.gateway, utf8("signed"));
  const survey = await Survey.take(grid.gateway, cap, "check");
  const [{ server, start }] = survey.shares;
  const position = Buffer.from(start).indexOf(parseHead(start).signature);
  grid.serverNamed(server.id).fault = flipping(position);
  assert.equal((await survey.probe(server))[0].damage, "its signature fails its check");
});

Deno.test("a small download asks three servers, and the rest if one fails or hangs", async () => {
  await using grid = await LocalGrid.start(10);
  const content = seededBytes("small", 10_000);
  const cap = await grid.put(content);
  const patient = await grid.addGateway({}, { clock: new ManualClock() });
  const queriesOf = (gateway) =>
    callsDuring(grid, "listImmutable", async () => {
      assertSameBytes(await grid.get(cap, undefined, gateway), content);
    });
  const [first] = grid.orderFor(cap);
  assert.equal(await queriesOf(patient), 3);
  first.fault = (method, _, proceed) => method === "listImmutable" ? NONE : proceed();
  assert.equal(await queriesOf(patient), 10);
  const answer = Promise.withResolvers();
  first.fault = (method, _, proceed) => method === "listImmutable" ? answer.promise : proceed();
  assert.equal(await queriesOf(grid.gateway), 10);
  answer.resolve(NONE);
});

Deno.test("a small share comes with its listing, and is checked like any other", async () => {
  await using grid = await LocalGrid.start(10);
  const gateway = await grid.addGateway({}, { clock: new ManualClock() });
  for (const server of grid.servers) server.takesExtras = true;
  const content = seededBytes("with its listing", 3000);
  const cap = await grid.put(content);
  const get = async () => assertSameBytes(await grid.get(cap, undefined, gateway), content);
  assert.equal(await callsDuring(grid, "read", get), 0);
  grid.orderFor(cap)[0].fault = async (method, _, proceed) => {
    const result = await proceed();
    if (method === "listImmutable") result.contents.forEach((bytes) => bytes[100] ^= 1);
    return result;
  };
  assert.ok(await callsDuring(grid, "read", get) > 0);
});
