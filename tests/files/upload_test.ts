import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { formatCap } from "../../core/caps.ts";
import { TahoeError } from "../../base/errors.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { waitFor } from "../support/grid.ts";
import { hanging, LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

/** Its shares are too large to be offered whole. */
const CONTENT = seededBytes("upload", 100_000);
const SMALL = CONTENT.subarray(0, 10_000);
const sharesOf = (servers) => servers.map((server) => server.shares);
const filesOn = (grid) => grid.servers.flatMap((server) => [...server.disk.files().keys()]);
const failing = (name) => (method, _, proceed) => {
  if (method === name) throw new TahoeError("unreachable", "connection reset");
  return proceed();
};

Deno.test("each of the file's first ten servers gets one share", async () => {
  await using grid = await LocalGrid.start(25);
  const order = grid.orderFor(await grid.put(CONTENT));
  assert.deepEqual(sharesOf(order.slice(0, 10)), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9].map((n) => [n]));
  assert.deepEqual(sharesOf(order.slice(10)).flat(), []);
  assert.equal(grid.gateway.buffers.lentBytes, 0);
});

Deno.test("preferred servers come first", async () => {
  const preferredServers = ["server17", "server4"];
  await using grid = await LocalGrid.start(20, { needed: 1, happy: 2, total: 2, preferredServers });
  await grid.put(CONTENT);
  const holders = grid.servers.filter((server) => server.shares.length > 0);
  assert.deepEqual(holders.map((server) => server.name), ["server4", "server17"]);
});

Deno.test("a file of up to 55 bytes needs no server", async () => {
  await using grid = await LocalGrid.start(0);
  assert.equal(formatCap(await grid.put(new Uint8Array())), "URI:LIT:");
  assert.equal((await grid.put(CONTENT.subarray(0, 55))).format, "LIT");
  await assert.rejects(grid.put(CONTENT.subarray(0, 56)), { hint: "this node knows no servers" });
});

Deno.test("the cap does not depend on how the content is cut up", async () => {
  await using grid = await LocalGrid.start(10);
  const pieces = Array.from({ length: 1429 }, (_, i) => SMALL.subarray(i * 7, i * 7 + 7));
  assert.deepEqual(await uploadImmutable(grid.gateway, pieces), await grid.put(SMALL));
});

Deno.test("shares that are present are reused, and their leases renewed", async () => {
  await using grid = await LocalGrid.start(10);
  const caps = await Promise.all([grid.put(CONTENT), grid.put(CONTENT)]);
  assert.deepEqual(caps[0], caps[1]);
  for (const { calls, shares } of grid.servers) {
    assert.equal(shares.length, 1);
    assert.deepEqual(calls.filter((call) => /write|allocate/.test(call)), [
      "allocate",
      "write",
      "allocate",
    ]);
  }
});

Deno.test("shares crowded on a few servers are spread when more arrive", async () => {
  await using grid = await LocalGrid.start(10, { happy: 2 });
  const late = grid.servers.slice(2);
  for (const server of late) server.isDown = true;
  await grid.put(CONTENT);
  assert.deepEqual(sharesOf(grid.servers).map((s) => s.length), [5, 5, 0, 0, 0, 0, 0, 0, 0, 0]);
  for (const server of late) server.isDown = false;
  await uploadImmutable(await grid.addGateway({ happy: 10 }), [CONTENT]);
  assert.equal(new Set(sharesOf(late).flat()).size, 8);
});

Deno.test("full servers are passed over, even beyond the first twenty", async () => {
  await using grid = await LocalGrid.start(40);
  for (const server of grid.servers.slice(10)) await server.open(true);
  await grid.put(CONTENT);
  assert.deepEqual(sharesOf(grid.servers.slice(0, 10)).map((s) => s.length), Array(10).fill(1));
});

Deno.test("too few servers is an error that counts them, and leaves nothing behind", async () => {
  await using grid = await LocalGrid.start(4);
  for (const content of [CONTENT, SMALL]) {
    await assert.rejects(grid.put(content), {
      kind: "unhappy",
      message: "shares reached 4 servers, and shares.happy needs 7",
      hint: "4 of 4 servers are connected",
    });
  }
  assert.deepEqual(filesOn(grid), []);
});

Deno.test("a small share takes one request, or the long way where its server declines", async () => {
  await using grid = await LocalGrid.start(10);
  grid.servers[0].fault = (method, _, proceed) => method === "offer" ? false : proceed();
  const cap = await grid.put(SMALL);
  const [declining, ...others] = grid.servers.map(({ calls }) =>
    calls.filter((call) => call !== "version").join()
  );
  assert.deepEqual([declining, new Set(others)], [
    "offer,allocate,write,close",
    new Set(["offer"]),
  ]);
  assert.deepEqual(await grid.put(SMALL), cap);
  assert.deepEqual(sharesOf(grid.orderFor(cap)), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9].map((n) => [n]));
  assertSameBytes(await grid.get(cap), SMALL);
});

Deno.test("an offer that hangs gives way to the long way, and one that fails is recorded", async () => {
  await using grid = await LocalGrid.start(10);
  const [silent, broken] = grid.servers;
  const clock = new ManualClock();
  silent.fault = hanging("offer");
  broken.fault = (method, _, proceed) =>
    method === "offer" ? Promise.reject(new TahoeError("io", "disk failed")) : proceed();
  const gateway = await grid.addGateway({}, {}, clock);
  const upload = uploadImmutable(gateway, [SMALL]);
  await waitFor("the other shares", () => sharesOf(grid.servers).flat().length === 8);
  // In steps, so that its probes are answered.
  for (let second = 0; second < 15; second++) await setImmediate(clock.advance(1000));
  await upload;
  assert.equal(silent.shares.length, 1);
  const [{ problems }] = gateway.history.of("upload").values();
  assert.deepEqual([...problems.values()], ["disk failed"]);
});

for (const stage of ["allocate", "write", "close"]) {
  Deno.test(`an upload outlives three servers that fail at ${stage}, but not four`, async () => {
    await using grid = await LocalGrid.start(10);
    for (const server of grid.servers.slice(0, 3)) server.fault = failing(stage);
    assertSameBytes(await grid.get(await grid.put(CONTENT)), CONTENT);
    grid.servers[3].fault = failing(stage);
    await assert.rejects(grid.put(CONTENT.subarray(1)), {
      message: "shares reached 6 servers, and shares.happy needs 7",
      hint: /connection reset/,
    });
    assert.deepEqual(filesOn(grid).filter((path) => path.includes("incoming")), []);
  });
}

Deno.test("servers that have just come back are found before an upload is refused", async () => {
  await using grid = await LocalGrid.start(10);
  for (const server of grid.servers) server.isDown = true;
  await assert.rejects(grid.put(CONTENT), { kind: "unhappy" });
  for (const server of grid.servers) server.isDown = false;
  assertSameBytes(await grid.get(await grid.put(CONTENT)), CONTENT);
});

Deno.test("a cancelled upload withdraws its shares and returns its buffers", async () => {
  await using grid = await LocalGrid.start(10, { maxSegmentSize: 2 ** 20 });
  const controller = new AbortController();
  for (const server of grid.servers) {
    server.fault = (method, args, proceed) => {
      if (method === "write") queueMicrotask(() => controller.abort());
      return hanging("write")(method, args, proceed);
    };
  }
  const upload = grid.put(seededBytes("large", 12 * 2 ** 20), controller.signal);
  await assert.rejects(upload, { name: "AbortError" });
  assert.deepEqual(filesOn(grid), []);
  assert.equal(grid.gateway.buffers.lentBytes + grid.gateway.spools.pages.lentBytes, 0);
});

Deno.test("in a large grid, a server that cannot say what it holds is passed over", async () => {
  await using grid = await LocalGrid.start(13);
  for (const server of grid.servers.slice(0, 3)) server.fault = failing("listImmutable");
  await grid.put(CONTENT);
  await grid.put(CONTENT);
  assert.deepEqual(sharesOf(grid.servers).map(({ length }) => length), [
    0,
    0,
    0,
    ...Array(10).fill(1),
  ]);
  assert(grid.servers.slice(3).every(({ calls }) => calls.includes("addLease")));
});
