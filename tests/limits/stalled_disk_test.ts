import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import * as fc from "fast-check";
import { lookUpCached } from "../../base/system/kernel_cache.ts";
import { DiskCalls } from "../../node/storage/disk/disk_calls.ts";
import { isMarker } from "../../node/storage/disk/journal/volume.ts";
import * as limits from "../../node/storage/limits.ts";
import { systemDisk } from "../../node/storage/disk/system_disk.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { Scratch } from "../support/executable.ts";
import { gridTest, LOOPBACK, runOk } from "../support/grid.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { faultsFor } from "./faults.ts";
import { eventually, LEASE, storageOf } from "./support.ts";

const CONTENT = seededBytes("share", 1000);
const STALLED = { kind: "unreachable", message: /disk has stalled/ };
/** Only a hang reaches it: a stall lasts until the test ends it. */
const patience = () => AbortSignal.timeout(15_000);

gridTest("a server whose disk stalls", async (grid, step) => {
  const faults = await faultsFor(grid, grid.path("server1/"));
  const server = await grid.addServer({
    env: faults.env,
    settings: { node: { "web.port": `tcp:${grid.ports.take()}:interface=${LOOPBACK}` } },
  });
  const { url } = server;
  const statusOf = async (route) => {
    const response = await fetch(url + route, { signal: patience() });
    await response.body.cancel();
    return response.status;
  };
  using storage = storageOf(grid);
  const share = { kind: "immutable", storageIndex: seededBytes("kept", 16), shareNumber: 0 };
  const read = () => storage.read(share, 0, new Uint8Array(1000), patience());
  const offer = (name) => storage.offer(seededBytes(name, 16), 0, CONTENT, LEASE, patience());
  assert.ok(await offer("kept"));
  const recovery = () => eventually("recovery", () => storage.version().catch(() => false));

  await step("requests fail, the node answers, and it recovers", async () => {
    const { writers } = await storage.allocate(seededBytes("open", 16), [0], 2000, LEASE);
    await writers.get(0).write(0, [CONTENT]);
    // Out of the page cache, so that reading it needs the disk.
    const [kept] = await server.shareFiles();
    await runOk(["sync", kept]);
    await runOk(["dd", `if=${kept}`, "iflag=nocache", "count=0"]);
    {
      using _ = faults.begin("stall");
      const requests = [storage.version(patience()), read(), offer("new")];
      requests.push(writers.get(0).write(1000, [CONTENT], patience()));
      await Promise.all(requests.map((request) => assert.rejects(request, STALLED)));
      const blocked = faults.met().length;
      for (let i = 0; i < 40; i++) await assert.rejects(offer(i), STALLED);
      await assert.rejects(storage.version(patience()), STALLED);
      assert.ok(faults.met().length - blocked < 5, "refused requests took threads");
      for (const route of ["", "?t=json", "status/", "storage", "metrics", "health/live"]) {
        assert.equal(await statusOf(route), 200, route);
      }
      // This passes the blacklist, whose file would be on the same disk.
      assert.equal(await statusOf(`uri/URI:CHK:${"a".repeat(26)}:${"a".repeat(52)}:1:1:99`), 410);
      assert.equal(await statusOf("health/ready"), 503);
      assert.deepEqual(faults.met().filter((call) => call.endsWith("main")), []);
    }
    await recovery();
    assertSameBytes(await read(), CONTENT);
    assert.ok(await offer("new"));
    const left = readdirSync(server.path("storage/shares/incoming"));
    assert.deepEqual(left.filter((name) => !isMarker(name)), []);
    assert.match(server.daemon.log(), /disk has stalled[^]*disk answers again/);
    assert.doesNotMatch(server.daemon.log(), /passes over/);
  });

  await step("a long sync is no stall while reads work, and is one when they stop", async () => {
    let stored;
    {
      using _ = faults.begin("stall-sync");
      stored = offer("slow");
      await sleep(limits.DISK_STALL_MILLISECONDS + 1000);
      assertSameBytes(await read(), CONTENT);
      await storage.version(patience());
    }
    assert.ok(await stored);
    faults.forget();
    using _sync = faults.begin("stall-sync");
    const lost = offer("lost");
    await eventually("the sync", () => faults.met().some((call) => /sync pool$/.test(call)));
    using _all = faults.begin("stall");
    await assert.rejects(lost, STALLED);
  });
});

Deno.test("what the kernel's cache answers is what the disk holds", async () => {
  await using scratch = new Scratch();
  const path = scratch.path("file");
  for (const size of [1000, 0, 3, 2 ** 16, 2 ** 16 + 1, 500]) {
    const content = seededBytes(size, size);
    await Deno.writeFile(path, content);
    const { isFile, size: found } = await systemDisk.stat(path);
    assert.deepEqual([isFile, found], [true, size]);
    using file = await systemDisk.open(path, "read");
    assertSameBytes(await file.read(2, new Uint8Array(2 ** 17)), content.subarray(2));
  }
  assert.equal(lookUpCached(path).size, 500);
  assert.equal((await systemDisk.stat(scratch.folder)).isFile, false);
  await Deno.remove(path);
  assert.equal(await systemDisk.stat(path), undefined);
});

Deno.test("a listing that is remembered never hides a change", async () => {
  await using scratch = new Scratch();
  const names = [];
  for (let i = 0; i < 60; i++) {
    // Some changes fall into the clock tick of the listing before them, and some do not.
    if (i % 3 === 0) await sleep(15);
    assert.deepEqual((await systemDisk.list(scratch.folder)).sort(), names);
    if (i % 2 === 0) Deno.writeTextFileSync(scratch.path(names[0] = `file${i}`), "");
    else Deno.removeSync(scratch.path(names.pop()));
  }
});

Deno.test("a new file holds what was written, whatever went round the page cache", async (t) => {
  const KIB = 1024;
  const content = seededBytes("direct", 6 * KIB * KIB);
  const sizes = fc.oneof(
    fc.nat(9000),
    fc.nat(3 * KIB * KIB),
    fc.constantFrom(256 * KIB, KIB * KIB),
  );
  const steps = fc.array(fc.tuple(sizes, fc.constantFrom("on", "on", "on", "back", "read")));
  // The second is a tmpfs, which gets no direct writes.
  for (const folder of [undefined, "/dev/shm"]) {
    await t.step(folder ?? "on disk", async () => {
      const directory = await Deno.makeTempDir({ dir: folder });
      await using _ = { [Symbol.asyncDispose]: () => Deno.remove(directory, { recursive: true }) };
      let count = 0;
      const property = fc.asyncProperty(steps, async (steps) => {
        const path = `${directory}/${count++}`;
        using file = await systemDisk.open(path, "create");
        const expected = new Uint8Array(content.length);
        let [position, size] = [12, 0];
        for (const [length, step] of steps) {
          if (step === "back") position = Math.max(0, position - length % 5000);
          const part = content.subarray(length % 7).subarray(
            0,
            Math.min(length, content.length - position),
          );
          await file.write(position, [part]);
          expected.set(part, position);
          position += part.length;
          if (part.length > 0) size = Math.max(size, position);
          if (step !== "read") continue;
          const at = Math.max(0, size - 9000);
          assertSameBytes(await file.read(at, new Uint8Array(9999)), expected.subarray(at, size));
        }
        await file.sync();
        assertSameBytes(await Deno.readFile(path), expected.subarray(0, size));
      });
      await fc.assert(property, { seed: 1, numRuns: 30 });
    });
  }
});

Deno.test("calls on the disk", async (t) => {
  function setUp() {
    const clock = new ManualClock();
    const calls = new DiskCalls(clock, () => Promise.resolve());
    const started = [];
    const hang = (kind) =>
      calls.run(kind, "path", () => new Promise((end) => started.push({ kind, end })))
        .catch((error) => error.kind);
    async function pass(milliseconds) {
      for (; milliseconds > 0; milliseconds -= 250) await setImmediate(clock.advance(250));
    }
    return { calls, started, hang, pass };
  }

  await t.step("take a bounded number of threads, and none runs after it has failed", async () => {
    const { started, hang, pass } = setUp();
    const all = ["read", "write", "sync"].flatMap((kind) => Array(100).fill(kind).map(hang));
    const threads = limits.MAX_READ_CALLS + limits.MAX_WRITE_CALLS + limits.MAX_SYNC_CALLS;
    await pass(limits.DISK_STALL_MILLISECONDS);
    assert.deepEqual(new Set(await Promise.all(all)), new Set(["unreachable"]));
    for (const { end } of started) end();
    await pass(250);
    assert.equal(started.length, threads);
  });

  await t.step("wait for the last that was given up on, and for the tidying", async () => {
    const { calls, started, hang, pass } = setUp();
    const ask = () => calls.run("read", "path", () => "answer").catch((error) => error.kind);
    hang("write"), hang("read");
    await pass(limits.DISK_STALL_MILLISECONDS);
    const tidying = Promise.withResolvers();
    calls.afterStall(() => tidying.promise);
    for (const end of [started[1].end, started[0].end, tidying.resolve]) {
      assert.equal(await ask(), "unreachable");
      await setImmediate(end());
    }
    assert.equal(await ask(), "answer");
  });

  await t.step("let a read wait while the device finishes others", async () => {
    const { started, hang, pass } = setUp();
    const slow = hang("read");
    for (let i = 0; i < 10; i++) {
      hang("sync");
      await pass(limits.DISK_STALL_MILLISECONDS - 500);
      await setImmediate(started.at(-1).end());
    }
    started[0].end("answer");
    assert.equal(await slow, "answer");
  });
});
