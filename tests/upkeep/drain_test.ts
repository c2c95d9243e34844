import assert from "node:assert/strict";
import { readOnlyOf } from "../../core/caps.ts";
import { TahoeError } from "../../base/errors.ts";
import { createDirectory } from "../../node/files/directory/directory.ts";
import { createMutable, replaceMutable } from "../../node/files/mutable/file.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { Drain, drain, serverNamed } from "../../node/upkeep/drain.ts";
import { isHealthy } from "../../node/upkeep/health.ts";
import { Proofs } from "../../node/upkeep/proofs.ts";
import { seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { localWeb } from "../web/support.ts";
import { callsOf, damage, sharesOn } from "./support.ts";
import { setLinks } from "../support/tree.ts";

const CONTENT = seededBytes("drain", 20_000);

/** Each of the three servers has a share of everything. The first is the one to drain. */
async function stocked(happy = 2, needed = 2) {
  const grid = await LocalGrid.start(3, { needed, happy, total: 3 });
  const file = await grid.put(CONTENT);
  const mutable = await createMutable(grid.gateway, CONTENT, { format: "MDMF" });
  const root = await createDirectory(grid.gateway, [["a", { target: mutable }], ["b", {
    target: file,
  }]]);
  return Object.assign(grid, { file, mutable, root });
}

async function drained(grid, caps, { stopAt = undefined, isDryRun = false } = {}) {
  const proofs = new Proofs(grid.scratch.path("proofs"), grid.gateway);
  await proofs.load();
  const server = serverNamed(grid.gateway.roster.servers, "server0");
  const roots = caps.map((cap, i) => ({ name: `r${i}:`, cap }));
  const obstacles = [];
  const { gateway, tree } = grid;
  for await (const event of drain(gateway, { tree, server, roots, proofs, isDryRun })) {
    if (event.type === "verdict") return { ...event.totals, ...event, obstacles };
    if (event.type === "obstacle") obstacles.push(`${event.path} ${event.reason}`);
    if (event.path === stopAt) return;
  }
}

async function assertWholeWithoutIt(grid) {
  grid.servers[0].isDown = true;
  for (const cap of [grid.root, grid.mutable, grid.file]) {
    assert(isHealthy(await checkFile(grid.gateway, cap, { verify: true })));
  }
}

Deno.test("a dry run writes nothing, and foretells a drain, which deletes nothing", async () => {
  await using grid = await stocked();
  const [writes, held] = [callsOf(grid, /allocate|write|Lease/), grid.servers[0].shares];
  const dry = await drained(grid, [grid.root], { isDryRun: true });
  assert.deepEqual([dry.canSwitchOff, dry.held, dry.rebuilt, dry.obstacles], [false, 3, 3, []]);
  assert(dry.rebuiltBytes > 20_000 && dry.rebuiltBytes < 21_000);
  assert.equal(callsOf(grid, /allocate|write|Lease/), writes);
  const real = await drained(grid, [grid.root]);
  assert.deepEqual([real.canSwitchOff, real.totals], [true, dry.totals]);
  assert.deepEqual(grid.servers[0].shares, held);
  await assertWholeWithoutIt(grid);
});

Deno.test("a server that is gone is drained from the others", async () => {
  await using grid = await stocked();
  grid.servers[0].isDown = true;
  assert((await drained(grid, [grid.root])).canSwitchOff);
  await assertWholeWithoutIt(grid);
});

Deno.test("damage on a remaining server is found and made up for", async () => {
  await using grid = await stocked();
  assert((await drained(grid, [grid.root])).canSwitchOff);
  for (const cap of [grid.file, grid.mutable]) await damage(grid.servers[1], cap);
  const { obstacles, rebuilt, resumed } = await drained(grid, [grid.root]);
  assert.deepEqual([obstacles, rebuilt, resumed], [[], 2, 0]);
  await assertWholeWithoutIt(grid);
});

Deno.test("a drain resumes, and does again only what has changed", async () => {
  await using grid = await stocked();
  await drained(grid, [grid.root], { stopAt: "r0:b" });
  await replaceMutable(grid.gateway, grid.mutable, CONTENT.slice(1));
  const { canSwitchOff, resumed, verified, rebuilt } = await drained(grid, [grid.root]);
  assert.deepEqual([canSwitchOff, resumed, verified, rebuilt], [true, 1, 2, 1]);
});

Deno.test("what is reached only read-only is named, unless another tree has its write cap", async () => {
  await using grid = await stocked();
  const first = await drained(grid, [readOnlyOf(grid.root)]);
  assert(!first.canSwitchOff);
  assert.match(first.obstacles.join("\n"), /^r0: .*read cap.*\nr0:a .*read cap.*$/);
  const second = await drained(grid, [readOnlyOf(grid.root), grid.root]);
  assert.deepEqual([second.canSwitchOff, second.files], [true, 3]);
  await assertWholeWithoutIt(grid);
});

Deno.test("too few servers, or a directory that cannot be read, keeps the server on", async () => {
  await using grid = await stocked(3);
  for (const isDryRun of [true, false]) {
    const { canSwitchOff, obstacles } = await drained(grid, [grid.root], { isDryRun });
    assert.deepEqual([canSwitchOff, obstacles.length], [false, 3]);
    assert.match(obstacles[0], /2 other servers.*shares.happy needs 3/);
  }
  for (const server of grid.servers) {
    for (const [path] of sharesOn(server, grid.root)) await server.disk.remove(path);
  }
  const { canSwitchOff, obstacles } = await drained(grid, [grid.root]);
  assert(!canSwitchOff && /cannot be read/.test(obstacles[0]));
});

Deno.test("files that only a directory's newest version links are not overlooked", async () => {
  await using grid = await stocked(2, 1);
  const [first, ...others] = grid.servers;
  for (const server of others) server.isDown = true;
  const writer = await grid.addGateway(grid.gateway.client);
  const late = await createMutable(writer, CONTENT);
  await setLinks(writer, grid.root, [["late", { target: late }]]);
  for (const server of others) server.isDown = false;
  await grid.gateway.roster.revive();
  // The walk gets the old version from the others, and the check then finds the new one.
  first.fault = () => {
    first.fault = undefined;
    throw new TahoeError("io", "it is busy");
  };
  const { canSwitchOff, obstacles } = await drained(grid, [grid.root]);
  assert(!canSwitchOff && /gained links/.test(obstacles[0]));
  assert((await drained(grid, [grid.root])).canSwitchOff);
  first.isDown = true;
  assert(isHealthy(await checkFile(grid.gateway, late, { verify: true })));
});

Deno.test("shares whose leases were not renewed are not relied on", async () => {
  await using grid = await stocked();
  const refusing = (method, _, proceed) =>
    method === "addLease" ? Promise.reject(new TahoeError("no-space", "it is full")) : proceed();
  grid.servers[0].fault = refusing;
  assert((await drained(grid, [grid.root])).canSwitchOff);
  grid.servers[1].fault = refusing;
  const { canSwitchOff, obstacles } = await drained(grid, [grid.file]);
  assert(!canSwitchOff && /server1 did not renew/.test(obstacles[0]));
});

Deno.test("a server that is listed twice does not stand in for itself", async () => {
  await using grid = await stocked();
  const [first] = grid.servers;
  grid.serverNamed = (id) => grid.servers.find(({ name }) => name === id) ?? first;
  grid.gateway.roster.set({ ...first.entry, id: "twin" });
  const { canSwitchOff, obstacles } = await drained(grid, [grid.file]);
  assert(!canSwitchOff && /the same server/.test(obstacles[0]));
});

Deno.test("a server's name has to mean one server", () => {
  const servers = [["v0-abc", "attic"], ["v0-abd", "abc"], ["v0-x", ""]]
    .map(([id, nickname]) => ({ id, entry: { nickname } }));
  for (const name of ["attic", "v0-abc"]) assert.equal(serverNamed(servers, name), servers[0]);
  assert.equal(serverNamed(servers, "abd"), servers[1]);
  for (const name of ["ab", "abc"]) assert.throws(() => serverNamed(servers, name), /any of 2/);
  for (const name of ["", "cellar"]) assert.throws(() => serverNamed(servers, name), /knows no/);
});

Deno.test("/drain refuses a request that names nothing to drain", async () => {
  await using web = await localWeb();
  for (const body of ["", "[]", "[null]", "{}", '[{"name":"a","cap":1}]']) {
    assert.equal(await web.status("POST", "/drain?server=server0", body), 400, body);
  }
  const cap = await web.ok("POST", "/uri?t=mkdir");
  const body = JSON.stringify([{ name: "a", cap, path: ["typo"] }]);
  assert.equal(await web.status("POST", "/drain?server=server0", body), 404);
});

Deno.test("a drain is a background job: it has a status, and stops when told to", async () => {
  await using grid = await LocalGrid.start(3, { needed: 1, happy: 2, total: 2 });
  const caps = [await grid.put(seededBytes(1, 1000)), await grid.put(seededBytes(2, 1000))];
  const request = {
    tree: grid.tree,
    server: grid.gateway.roster.servers[0],
    roots: caps.map((cap, i) => ({ name: `r${i}:`, cap })),
    proofs: new Proofs(grid.scratch.path("proofs"), grid.gateway),
  };
  const unwanted = drain(grid.gateway, { ...request, signal: AbortSignal.abort() });
  await assert.rejects(unwanted.next(), { name: "AbortError" });
  const job = new Drain(grid.gateway, request).start();
  const reader = job.events.getReader();
  while ((await reader.read()).value.path !== "r1:");
  assert.deepEqual(job.status, { isRunning: true, progress: 0.5 });
  await job.stop();
  assert(!job.status.isRunning);
  await assert.rejects(reader.read(), { name: "AbortError" });
});
