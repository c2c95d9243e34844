import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { lookUpCached, readCached } from "../../base/system/kernel_cache.ts";
import { DiskCalls } from "../../node/storage/disk/disk_calls.ts";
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
    await runOk(["dd", `if=${(await server.shareFiles())[0]}`, "iflag=nocache", "count=0"]);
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
    assert.deepEqual(readdirSync(server.path("storage/shares/incoming")), []);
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
    await eventually("the sync", () => faults.met().includes("fdatasync pool"));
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
  assert.equal(readCached(path, 499), undefined, "a file that has grown was taken as whole");
  assert.equal((await systemDisk.stat(scratch.folder)).isFile, false);
  await Deno.remove(path);
  assert.equal(await systemDisk.stat(path), undefined);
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
