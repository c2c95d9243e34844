// What reads, writes and the asking of servers show of shares that are there, and are no good.

import assert from "node:assert/strict";
import { createMutable, readMutable, replaceMutable } from "../../node/files/mutable/file.ts";
import { seededBytes } from "../support/bytes.ts";
import { callsOf, damage, sharesOn } from "../upkeep/support.ts";
import { briefOf, checkedRig, Rig } from "./support.ts";

const G = { servers: 3, client: { needed: 2, happy: 2, total: 3 } };

/** Copies the servers' shares of a file. The result puts those of the given servers back. */
function snapshotOf({ grid: { servers } }: Rig, cap) {
  const copies = servers.map((one) => sharesOn(one, cap).map(([path, b]) => [path, b.slice()]));
  return async (...which: number[]) => {
    for (const i of which) {
      for (const [path, bytes] of copies[i]) await servers[i].disk.patch(path, 0, bytes);
    }
  };
}

async function rot({ grid }: Rig, cap, offset: number, ...servers: number[]): Promise<void> {
  for (const server of servers.map((i) => grid.servers[i])) {
    await server.disk.patch(sharesOn(server, cap)[0][0], offset, seededBytes("rot", 8));
  }
}

async function withMutable(options?) {
  const rig = await Rig.start({ ...G, ...options });
  const cap = await createMutable(rig.gateway, seededBytes("old", 900), { format: "SDMF" });
  rig.roots.push({ name: "notes", cap });
  await rig.refresh();
  return { rig, cap, [Symbol.asyncDispose]: () => rig[Symbol.asyncDispose]() };
}

Deno.test("wherever a mutable file's shares rot, a read or write that fails leaves it not safe", async () => {
  await using fixture = await withMutable();
  const { rig, cap } = fixture;
  const uses = [
    () => readMutable(rig.gateway, cap),
    () => replaceMutable(rig.gateway, cap, seededBytes("new", 900)),
  ];
  // The version, the key, the signature, the hashes, a block and the private key.
  for (const [use, offset] of [[0, 470], [0, 600], [0, 1000], [0, 1130], [0, 1500], [1, 2400]]) {
    const restore = snapshotOf(rig, cap);
    await rot(rig, cap, offset, ...use ? [0, 1, 2] : [0, 1]);
    await assert.rejects(uses[use], `${offset}`);
    assert.notEqual((await rig.assessor.assess()).verdict, "safe", `${offset}`);
    assert.equal((await rig.ask()).verdict, "damaged", `${offset}`);
    await restore(0, 1, 2);
    rig.gateway.ledger.damage.rows.clear();
    assert.equal((await rig.refresh()).verdict, "safe");
  }
});

Deno.test("a read that gets by a damaged or old share tells of it, and a healthy one costs nothing", async () => {
  await using fixture = await withMutable();
  const { rig, cap } = fixture;
  const restore = snapshotOf(rig, cap);
  await replaceMutable(rig.gateway, cap, seededBytes("new", 900));
  const mend = snapshotOf(rig, cap);
  for (const spoil of [() => restore(1), () => rot(rig, cap, 600, 1)]) {
    await readMutable(rig.gateway, cap);
    const calls = callsOf(rig.grid, /./);
    assert.equal((await rig.assessor.assess()).verdict, "safe");
    assert.equal(callsOf(rig.grid, /./), calls);
    await spoil();
    await readMutable(rig.gateway, cap);
    assert.equal((await rig.assessor.assess()).verdict, "unknown");
    assert.deepEqual(briefOf(await rig.ask()), ["at-risk", 0, 1, 0]);
    await mend(1);
    await rig.refresh();
  }
});

Deno.test("servers that are put back to an old copy are found out by asking, among many files", async () => {
  await using fixture = await withMutable({ files: 60 });
  const { rig } = fixture;
  const { cap } = rig.roots[0];
  const restore = snapshotOf(rig, cap);
  await rig.tree.remove({ root: cap, path: ["f0"] });
  await restore(1);
  assert.deepEqual(briefOf(await rig.ask()), ["at-risk", 0, 1, 0]);
  await restore(0, 2);
  assert.deepEqual(briefOf(await rig.ask()), ["damaged", 1, 0, 1]);
});

Deno.test("an old share counts for nothing when another gateway wrote the newer, and upkeep is off", async () => {
  await using fixture = await withMutable({ hasUpkeep: false });
  const { rig, cap } = fixture;
  const restore = snapshotOf(rig, cap);
  await replaceMutable(await rig.grid.addGateway(G.client), cap, seededBytes("new", 900));
  assert.equal((await rig.ask()).files.degraded, 0);
  await restore(2);
  assert.deepEqual(briefOf(await rig.ask()), ["at-risk", 0, 1, 0]);
});

Deno.test("the gateway's own write under way is not taken for old shares", async () => {
  await using fixture = await withMutable();
  const { rig, cap } = fixture;
  const [reached, gate] = [Promise.withResolvers(), Promise.withResolvers()];
  rig.grid.servers[0].fault = async (method, _, proceed) => {
    if (/write/i.test(method)) await (reached.resolve(), gate.promise);
    return proceed();
  };
  const writing = replaceMutable(rig.gateway, cap, seededBytes("new", 900));
  await reached.promise;
  await rig.ask();
  const { verdict } = await rig.ask();
  gate.resolve();
  await writing;
  assert.equal(verdict, "safe");
});

Deno.test("a file whose shares had all rotted is healthy once it is stored again", async () => {
  await using rig = await checkedRig(G);
  for (const server of rig.grid.servers) await damage(server, rig.caps[0]);
  await assert.rejects(rig.grid.get(rig.caps[0], undefined, rig.gateway));
  assert.equal((await rig.ask()).verdict, "damaged");
  await rig.put("file 0");
  await rig.grid.get(rig.caps[0], undefined, rig.gateway);
  assert.equal((await rig.ask()).verdict, "safe");
  assert.equal((await rig.refresh()).verdict, "safe");
});
