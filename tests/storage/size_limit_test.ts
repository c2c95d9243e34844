import assert from "node:assert/strict";
import { containerSize } from "../../node/storage/disk/upload.ts";
import { waitFor } from "../support/grid.ts";
import { MemoryDisk } from "../support/memory_disk.ts";
import { failsWith, pattern, put } from "./conformance.ts";
import { fileNumbered, leaseOf, openInMemory } from "./disk_support.ts";

const takes = async (storage, number, size) =>
  (await storage.allocate(fileNumbered(storage, number).storageIndex, [0], size, leaseOf(1)))
    .writers.get(0);
const sizeOf = (disk) => [...disk.files().values()].reduce((sum, file) => sum + file.length, 0);

Deno.test("sizelimit counts uploads in progress, written or not", async () => {
  await using store = await openInMemory(new MemoryDisk(), { sizeLimit: 2 * containerSize(1000) });
  const { storage } = store;
  await fileNumbered(storage, 1).upload(0, pattern(1000));
  const writer = await takes(storage, 2, 1000);
  await writer.write(0, [pattern(1000)]);
  assert.equal((await storage.version()).availableSpace, 0);
  assert(!await takes(storage, 3, 1));
  await failsWith("no-space", fileNumbered(storage, 4).change({ 0: put(0, "x") }));
  await writer.abort();
  assert(!await takes(storage, 3, 1001));
  assert(await takes(storage, 3, 1000));
});

Deno.test("over its limit a server deletes nothing, and still renews and takes reports", async () => {
  const disk = new MemoryDisk();
  {
    await using before = await openInMemory(disk);
    await fileNumbered(before.storage, 1).upload(0, pattern(1000));
    await fileNumbered(before.storage, 2).change({ 0: put(0, "old") });
  }
  await using store = await openInMemory(disk, { sizeLimit: 10 });
  const { storage } = store;
  const { storageIndex } = fileNumbered(storage, 1);
  assert(!await takes(storage, 3, 1));
  await storage.addLease(storageIndex, leaseOf(2));
  await fileNumbered(storage, 2).change({ 0: put(0, "new") });
  await store.checkpoint();
  assert.equal(storage.tree.usage.bytes, sizeOf(disk));
  await storage.adviseCorrupt({ kind: "immutable", storageIndex, shareNumber: 0 }, "bad");
  assert.equal(disk.files().size, 3);
});

Deno.test("a start does not wait for the count, which stays exact under changes", async () => {
  const disk = new MemoryDisk();
  const numbers = [1, 70, 140, 210];
  {
    await using before = await openInMemory(disk);
    for (const n of numbers) await fileNumbered(before.storage, n).change({ 0: put(0, "12345") });
  }
  for (const heldList of [2, 3, 4]) {
    const [copy, gate] = [disk.afterKill(), Promise.withResolvers()];
    const list = copy.list.bind(copy);
    let walked = 0;
    copy.list = async (path) => {
      const names = await list(path);
      if (/shares(\/\w\w)?$/.test(path) && ++walked === heldList) await gate.promise;
      return names;
    };
    await using store = await openInMemory(copy, { sizeLimit: 10_000 });
    const { storage, clock } = store;
    await waitFor("the count to be held", () => walked === heldList);
    for (const [i, n] of numbers.entries()) {
      await fileNumbered(storage, n).change({ 0: { tests: [], writes: [], newLength: i } });
    }
    await store.checkpoint();
    const refused = takes(storage, 2, 1);
    await waitFor("the write to wait", () => clock.pendingTimers === 1);
    clock.advance(10_000);
    assert(!await refused);
    gate.resolve();
    await fileNumbered(storage, 2).upload(0, pattern(1));
    assert.equal(storage.tree.usage.bytes, sizeOf(copy));
  }
});
