// Room on the disk: what is reserved, promised, used up and given back.

import assert from "node:assert/strict";
import { diskFailure } from "../../node/storage/disk/disk.ts";
import { UPLOAD_IDLE_MILLISECONDS } from "../../node/storage/limits.ts";
import { systemDisk } from "../../node/storage/disk/system_disk.ts";
import { diskError, MemoryDisk } from "../support/memory_disk.ts";
import { chkShare, flipped } from "./chk_support.ts";
import { failsWith, pattern, put } from "./conformance.ts";
import { fileNumbered, inspect, leaseOf, openInMemory, openStore } from "./disk_support.ts";

/** An immutable container's header and its one lease. */
const OVERHEAD = 84;

async function storeOf(capacity, options = {}, disk = new MemoryDisk()) {
  disk.capacity = capacity;
  const store = await openInMemory(disk, options);
  return {
    ...store,
    disk,
    file: (number) => fileNumbered(store.storage, number),
    available: async () => (await store.storage.version()).availableSpace,
  };
}

Deno.test("reserved space is given to no share of either kind", async () => {
  await using store = await storeOf(10_000, { reservedSpace: 9000 });
  assert.equal(await store.available(), 1000);
  assert.equal((await store.file(1).allocate([0], 1001 - OVERHEAD)).writers.size, 0);
  await failsWith("no-space", store.file(2).change({ 0: put(0, pattern(600)) }));
  await store.file(2).change({ 0: put(0, pattern(28)) });
  await store.file(1).upload(0, pattern(500 - OVERHEAD));
  assert.equal(await store.available(), 0);
  await failsWith("no-space", store.file(2).change({ 0: put(28, "x") }));
  await store.file(2).change({ 0: put(0, pattern(28, 2)) });
  assert.deepEqual(await store.file(2).read("mutable", 0), pattern(28, 2));
});

Deno.test("no byte is promised twice", async () => {
  await using store = await storeOf(3500);
  const asked = [1, 2, 3].map((number) => store.file(number).allocate([0, 1], 1000 - OVERHEAD));
  const writers = (await Promise.all(asked)).flatMap(({ writers }) => [...writers.values()]);
  assert.deepEqual([writers.length, await store.available()], [3, 500]);
  await writers[0].write(0, [pattern(1000 - OVERHEAD)]);
  await writers[0].close();
  assert.equal(await store.available(), 500);
  await writers[1].abort();
  assert.equal(await store.available(), 1500);
});

Deno.test("a read-only server takes no new share, and keeps up those that it has", async () => {
  await using before = await storeOf(10_000);
  await before.file(1).upload(0, pattern(10));
  await before.file(2).change({ 0: put(0, "old") });
  await using store = await storeOf(10_000, { readonly: true }, before.disk);
  assert.equal(await store.available(), 0);
  const { alreadyHave, writers } = await store.file(1).allocate([0, 1], 10);
  assert.deepEqual([[...alreadyHave], writers.size], [[0], 0]);
  assert.equal((await store.file(3).allocate([0], 0)).writers.size, 0);
  await failsWith("no-space", store.file(3).change({ 0: put(0, "new") }));
  await failsWith("no-space", store.file(2).change({ 0: put(0, "new"), 1: put(0, "new") }));
  assert.equal(await store.file(2).text(0), "old");
  await store.file(2).change({ 0: put(0, "new") });
  assert.equal(await store.file(2).text(0), "new");
  assert.equal(store.disk.files().size, 2);
});

for (const [code, kind] of [["EROFS", "io"], ["ENOSPC", "no-space"]]) {
  Deno.test(`a server that meets ${code} at its start serves, and takes shares once it can`, async () => {
    await using before = await storeOf(10_000);
    await before.file(1).upload(0, pattern(10));
    await (await before.file(1).writer(1, 100)).write(0, [pattern(50)]);
    const disk = before.disk.afterKill();
    disk.intercept = ({ name }) => {
      if (["makeDirectory", "write", "remove"].includes(name)) throw diskError(code);
    };
    await using store = await storeOf(10_000, {}, disk);
    assert.match(store.logged[0], /^warning: cannot prepare/);
    assert.deepEqual(await store.file(1).read("immutable", 0), pattern(10));
    assert.equal(await store.available(), 0);
    assert.equal((await store.file(1).allocate([1], 100)).writers.size, 0);
    await failsWith(kind, store.file(2).change({ 0: put(0, "new") }));

    disk.intercept = undefined;
    assert.equal(await store.available(), 10_000 - 10 - OVERHEAD);
    await store.file(1).upload(1, pattern(100));
    await store.file(2).change({ 0: put(0, "new") });
    assert.equal(disk.files().size, 3);
  });
}

Deno.test("only a read-only server starts in a directory that it may not write", async () => {
  await using before = await storeOf(10_000);
  await before.file(1).upload(0, pattern(10));
  before.disk.intercept = ({ name }) => {
    if (["makeDirectory", "write", "remove"].includes(name)) throw diskError("EACCES");
  };
  await failsWith("io", storeOf(10_000, {}, before.disk));
  await using store = await storeOf(10_000, { readonly: true }, before.disk);
  assert.deepEqual(await store.file(1).read("immutable", 0), pattern(10));
  assert.match(store.logged[0], /^warning: cannot prepare/);
});

Deno.test("a disk that fills up fails the write, and loses nothing", async () => {
  await using store = await storeOf(10_000);
  const [immutable, mutable] = [store.file(1), store.file(2)];
  await immutable.upload(0, pattern(100));
  await mutable.change({ 0: put(0, pattern(100)) });
  const writer = await immutable.writer(1, 1000);
  const stored = store.disk.files();
  store.disk.capacity -= await store.disk.freeSpace("/") - 50;

  await failsWith("no-space", writer.write(0, [pattern(1000)]));
  await failsWith("not-found", writer.close());
  await failsWith("no-space", mutable.change({ 0: put(0, "same size") }));
  await failsWith("no-space", immutable.addLease(leaseOf(2)));
  assert.deepEqual(store.disk.files(), stored);
  assert.equal(await store.available(), 50);

  store.clock.advance(1000);
  await immutable.addLease(leaseOf(1));
  await mutable.addLease(leaseOf(2));
  assert.equal((await inspect(store.disk, store.pathOf(mutable, 0))).leases.length, 2);
  await mutable.change({ 0: { tests: [], writes: [], newLength: 0 } });
  await immutable.upload(1, pattern(100));
});

Deno.test("the system's own report of a full disk is recognised", async () => {
  using file = await systemDisk.open("/dev/full", "update");
  await failsWith(
    "no-space",
    file.write(0, [pattern(10)]).catch((error) => Promise.reject(diskFailure("write", error))),
  );
});

for (const gone of ["shares/incoming", "shares"]) {
  Deno.test(`a running server makes ${gone} again, whatever it is asked first`, async () => {
    await using store = await openStore();
    const file = (number) => fileNumbered(store.storage, number);
    const requests = [
      async () => assert.ok((await store.storage.version()).availableSpace > 0),
      () => file(1).upload(0, pattern(10)),
      () => file(2).change({ 0: put(0, "new") }),
      () => Promise.all([3, 4, 5].map((number) => file(number).upload(0, pattern(10)))),
    ];
    for (const request of requests) {
      await Deno.remove(`${store.directory}/${gone}`, { recursive: true });
      await request();
      assert.ok(store.logged.splice(0)[0].startsWith(`warning: ${store.directory}/${gone} had`));
    }
    assert.equal(store.files().length, gone === "shares" ? 3 : 5);
  });
}

Deno.test("an emptied server has its whole size limit, and what it stores is durable", async () => {
  await using store = await storeOf(10_000, { sizeLimit: 1500 });
  await store.file(1).upload(0, pattern(1000));
  await store.disk.remove(`${store.directory}/shares`, { recursive: true });
  await store.disk.syncDirectory(store.directory);
  await store.file(1).upload(0, pattern(1000, 2));
  assert.equal(await store.available(), 500 - OVERHEAD);
  await using next = await storeOf(10_000, {}, store.disk.afterPowerLoss());
  assert.deepEqual(await next.file(1).read("immutable", 0), pattern(1000, 2));
});

Deno.test("a storage directory that has gone is waited for, and no client is told its path", async () => {
  await using store = await openStore();
  const file = (number) => fileNumbered(store.storage, number);
  const writer = await file(1).writer(0, 10);
  await writer.write(0, [pattern(10)]);
  await Deno.rename(store.directory, `${store.directory}.away`);
  const gone = { kind: "io", message: "the server's storage directory has gone", hint: /restart/ };
  try {
    await assert.rejects(writer.close(), gone);
    await assert.rejects(store.storage.version(), gone);
    await assert.rejects(file(1).allocate([0], 10), gone);
    await assert.rejects(file(2).change({ 0: put(0, "new") }), gone);
    assert.equal(await systemDisk.stat(store.directory), undefined);
    assert.equal(store.logged.length, 1);
    assert.ok(store.logged[0].startsWith(`error: ${store.directory} has gone`));
  } finally {
    await Deno.rename(`${store.directory}.away`, store.directory);
  }
  await file(1).upload(0, pattern(10));
});

Deno.test("an upload is reclaimed once it has been idle too long", async () => {
  await using store = await storeOf(10_000);
  const unused = await store.file(1).writer(1, 1000);
  const writer = await store.file(1).writer(0, 1000);
  for (const offset of [0, 100]) {
    store.clock.advance(UPLOAD_IDLE_MILLISECONDS - 1);
    await writer.write(offset, [pattern(100)]);
  }
  await unused.ended;
  assert.equal(store.disk.files().size, 1);
  store.clock.advance(UPLOAD_IDLE_MILLISECONDS);
  await failsWith("not-found", writer.write(200, [pattern(100)]));
  assert.deepEqual([store.disk.files().size, store.disk.openFiles], [0, 0]);
  assert.equal(await store.available(), 10_000);
  await store.file(1).upload(0, pattern(1000));
});

Deno.test("an upload is reclaimed at a stop, and at the start after a kill", async () => {
  const store = await storeOf(10_000);
  await (await store.file(1).writer(0, 1000)).write(0, [pattern(500)]);
  const killed = store.disk.afterKill();
  await store.storage.close();
  assert.deepEqual([store.disk.files().size, store.clock.pendingTimers], [0, 0]);
  await failsWith("unreachable", store.file(1).list("immutable"));

  assert.equal(killed.files().size, 1);
  await using next = await storeOf(10_000, {}, killed);
  assert.equal(await next.available(), 10_000);
  await next.file(1).upload(0, pattern(1000));
});

Deno.test("each kind of write costs the syncs that the manual states", async () => {
  await using store = await storeOf(100_000);
  async function syncsOf(action) {
    let count = 0;
    store.disk.intercept = ({ name }) => void (count += Number(name.startsWith("sync")));
    await action();
    return count;
  }
  assert.equal(await syncsOf(() => store.file(1).upload(0, pattern(10))), 4);
  assert.equal(await syncsOf(() => store.file(2).upload(0, pattern(10))), 3);
  assert.equal(await syncsOf(() => store.file(3).change({ 0: put(0, "a") })), 3);
  assert.equal(await syncsOf(() => store.file(3).change({ 0: put(0, "b") })), 2);
  assert.equal(await syncsOf(() => store.file(3).addLease(leaseOf(2))), 1);
  assert.equal(await syncsOf(() => store.file(2).addLease(leaseOf(1))), 1);
  assert.equal(await syncsOf(() => store.file(2).addLease(leaseOf(2))), 3);
  assert.equal(await syncsOf(() => store.file(2).read("immutable", 0)), 0);

  const share = await chkShare("syncs", 200);
  await store.file(4).upload(0, flipped(share, 40));
  await store.storage.adviseCorrupt(store.file(4).address("immutable", 0), "bad");
  const writer = await store.file(4).writer(0, share.length);
  await writer.write(0, [share]);
  assert.equal(await syncsOf(() => writer.close()), 6);
});
