import assert from "node:assert/strict";
import { setImmediate as settle } from "node:timers/promises";
import * as fc from "fast-check";
import { concat } from "../../base/bytes.ts";
import { isKind } from "../../base/errors.ts";
import {
  decodeJournal,
  encodeFrame,
  JOURNAL_HEADING,
} from "../../node/storage/disk/journal/format.ts";
import * as limits from "../../node/storage/limits.ts";
import { diskError, KEEP_ALL, LOSE_ALL, MemoryDisk } from "../support/memory_disk.ts";
import { failsWith, pattern, put } from "./conformance.ts";
import { fileNumbered, inspect, leaseOf, MEMORY_DIRECTORY, openInMemory } from "./disk_support.ts";

const NUMBERS = Array.from({ length: 40 }, (_, i) => i);

async function storeOn(disk = new MemoryDisk(), options = {}) {
  const store = await openInMemory(disk, options);
  const file = (number) => fileNumbered(store.storage, number);
  return {
    ...store,
    disk,
    file,
    offer: (n) => store.storage.offer(file(n).storageIndex, 0, pattern(900, n + 1), leaseOf(1)),
    others: () => [...disk.files().keys()].filter((path) => !/shares\/\w\w\//.test(path)),
    async syncsOf(action) {
      const syncs = [];
      disk.intercept = ({ name }) => void (name.startsWith("sync") && syncs.push(name));
      await action();
      disk.intercept = undefined;
      return syncs;
    },
  };
}

/** As Python would find them, with no replay. */
async function assertAllOn(disk, { pathOf, file }) {
  for (const n of NUMBERS) {
    assert.deepEqual((await inspect(disk, pathOf(file(n), 0))).data, pattern(900, n + 1));
  }
}

Deno.test("a lone change costs one sync, and changes that come together share theirs", async () => {
  await using store = await storeOn();
  const { syncsOf, offer, file } = store;
  await offer(100);
  assert.deepEqual(await syncsOf(() => offer(101)), ["sync"]);
  assert.deepEqual(await syncsOf(() => file(200).change({ 0: put(0, "a") })), ["sync"]);
  assert.ok((await syncsOf(() => Promise.all(NUMBERS.map(offer)))).length <= 2);

  await store.checkpoint();
  await file(0).addLease(leaseOf(1));
  await settle();
  await file(0).addLease(leaseOf(1));
  const renewals = () => Promise.all(NUMBERS.map((n) => file(n).addLease(leaseOf(1))));
  assert.ok((await syncsOf(renewals)).length <= 2);
});

for (const syncsWhole of [true, false]) {
  const how = syncsWhole ? "the file system" : "each file";
  Deno.test(`a timer, a stop or a start syncs ${how}, and leaves only shares`, async () => {
    const ends = {
      timer: (store) => (store.clock.advance(limits.CHECKPOINT_MILLISECONDS), store),
      stop: (store) => store.storage.close().then(() => store),
      start: (store) => storeOn(store.disk.afterPowerLoss(LOSE_ALL)),
    };
    for (const [name, end] of Object.entries(ends)) {
      const before = await storeOn(Object.assign(new MemoryDisk(), { syncsWhole }));
      await Promise.all(NUMBERS.map(before.offer));
      let after;
      const syncs = await before.syncsOf(async () => (after = await end(before), settle()));
      if (name !== "start") assert.equal(syncs.includes("syncWhole"), syncsWhole);
      assert.deepEqual([after.others(), after.disk.openFiles], [[], 0], name);
      await assertAllOn(after.disk.afterPowerLoss(LOSE_ALL), after);
    }
  });
}

Deno.test("a renewal does not rely on a share that a killed process left unsynced", async () => {
  const before = await storeOn();
  await before.file(1).upload(0, pattern(10));
  before.disk.intercept = ({ name }) => name.startsWith("sync") ? "skip" : undefined;
  await before.file(2).upload(0, pattern(10));
  for (const syncsWhole of [true, false]) {
    await using store = await storeOn(Object.assign(before.disk.afterKill(), { syncsWhole }));
    for (const n of [1, 2]) await store.file(n).addLease(leaseOf(1)).then(settle);
    await using after = await storeOn(store.disk.afterPowerLoss(LOSE_ALL));
    assert.deepEqual(await after.file(2).read("immutable", 0), pattern(10));
  }
});

Deno.test("a sync that failed is not trusted when it next succeeds", async () => {
  await using store = await storeOn();
  await Promise.all(NUMBERS.map(store.offer));
  store.disk.intercept = ({ name }) => {
    if (name === "syncWhole") throw diskError("EIO");
  };
  await failsWith("io", store.checkpoint());
  // Linux would have dropped the pages, which it may go on showing meanwhile.
  const rewritten = new Set();
  store.disk.intercept = ({ name, path }) => void (name === "rename" && rewritten.add(path));
  await store.checkpoint();
  assert.equal(rewritten.size, NUMBERS.length);
  assert.deepEqual(store.others(), []);
  await assertAllOn(store.disk.afterPowerLoss(LOSE_ALL), store);
});

Deno.test("after another program has run, a replay restores what is lost and undoes nothing", async () => {
  const before = await storeOn();
  for (const n of [1, 2, 3]) await before.file(n).change({ 0: put(0, pattern(2000, n)) });
  const disk = before.disk.afterPowerLoss(KEEP_ALL);
  const [lost, torn, newer] = [1, 2, 3].map((n) => before.pathOf(before.file(n), 0));
  await disk.remove(`${MEMORY_DIRECTORY}/shares/incoming`, { recursive: true });
  await disk.remove(lost);
  await disk.patch(torn, 512, new Uint8Array(512));
  await disk.patch(newer, 468, pattern(2000, 4));

  await using store = await storeOn(disk);
  for (const [n, seed] of [[1, 1], [2, 2], [3, 4]]) {
    assert.deepEqual(await store.file(n).read("mutable", 0), pattern(2000, seed));
  }
  assert.match(store.logged.join("\n"), /another program ran here[^]*2 shares were restored/);
});

Deno.test("damage within the journal is reported, and costs only its own records", async () => {
  const before = await storeOn();
  const text = (n, version) => before.file(n).change({ 0: put(0, `version ${version}`) });
  await text(1, 1), await text(2, 1), await text(1, 2);
  const journal = `${MEMORY_DIRECTORY}/journal/1`;
  const damaged = before.disk.files().get(journal).length - 20;
  await text(3, 1);
  const disk = before.disk.afterKill();
  await disk.patch(journal, damaged, Uint8Array.of(0xff));
  for (const n of [2, 3]) await disk.remove(before.pathOf(before.file(n), 0));
  await using store = await storeOn(disk);
  const found = await Promise.all([1, 2, 3].map((n) => store.file(n).text(0)));
  assert.deepEqual(found, ["version 2", "version 1", "version 1"]);
  assert.match(store.logged[0], /^error: the journal is damaged/);
});

Deno.test("a replay that finds no room keeps the journal, and is done once there is some", async () => {
  const before = await storeOn();
  await before.file(1).change({ 0: put(0, "old") });
  await before.checkpoint();
  await before.file(1).change({ 0: put(0, "new") });
  const disk = Object.assign(before.disk.afterPowerLoss(LOSE_ALL), { capacity: 0 });
  await using store = await storeOn(disk);
  assert.match(store.logged[0], /^warning: cannot prepare/);
  assert.match(store.logged[1], /^error: changes to 1 files are safe only in the storage journal/);
  await failsWith("no-space", store.file(1).text(0));
  await failsWith("no-space", store.file(1).change({ 0: put(3, "er") }));
  {
    const stopped = await storeOn(disk.afterKill());
    await stopped.storage.close();
    assert.ok(stopped.storage.unfinished);
  }
  disk.capacity = 2 ** 40;
  await store.file(1).change({ 0: put(3, "er") });
  assert.equal(await store.file(1).text(0), "newer");
});

Deno.test("a journal of a later release stops the start, and is left as it is", async () => {
  const before = await storeOn();
  await before.offer(1);
  const disk = before.disk.afterKill();
  await disk.patch(
    `${MEMORY_DIRECTORY}/journal/1`,
    JOURNAL_HEADING.length - 2,
    Uint8Array.of(0x32),
  );
  const files = disk.files();
  await assert.rejects(storeOn(disk), /from a later release/);
  assert.deepEqual(disk.files(), files);
});

Deno.test("the journal is emptied as it fills, and is passed by while that is slow", async () => {
  await using store = await storeOn();
  const stuck = Promise.withResolvers();
  store.disk.openWholeSync = () => ({ sync: () => stuck.promise, [Symbol.dispose]() {} });
  // Only what is written to the journal is of interest, and keeping it all would take long.
  let journaled = 0;
  store.disk.intercept = ({ name, path }) => {
    if (name === "sync" && path.includes("/journal/")) journaled++;
    if (name === "write") return "skip";
  };
  const data = new Uint8Array(limits.MAX_JOURNALED_SIZE);
  const most = limits.MAX_JOURNAL_SIZE / data.length;
  for (let i = 0; i < most + 20; i++) {
    const file = store.file(1);
    file.storageIndex[0] = i >> 8, file.storageIndex[1] = i;
    assert.ok((await file.change({ 0: put(0, data) })).success);
  }
  stuck.resolve();
  assert.ok(journaled <= most && journaled > most - 10, `${journaled}`);
  await settle();
  await store.checkpoint();
  assert.deepEqual(store.others(), []);
});

Deno.test("a journal reads as its whole frames, however it is cut or damaged", async () => {
  const place = {
    bucket: fc.stringMatching(/^[a-z2-7]{26}$/),
    shareNumber: fc.nat(255),
  };
  const bytes = fc.uint8Array({ maxLength: 80 });
  const size = fc.maxSafeNat();
  const record = fc.oneof(
    fc.record({ ...place, content: bytes }, { noNullPrototype: true }),
    fc.record({ ...place, position: size, fileSize: size, bytes }, { noNullPrototype: true }),
    fc.record({ ...place, expiry: fc.nat(), renew: bytes }, { noNullPrototype: true }),
  );
  const groups = fc.array(fc.array(record, { minLength: 1, maxLength: 3 }), { maxLength: 4 });
  const property = fc.property(
    groups,
    fc.nat(),
    fc.integer({ min: 1, max: 255 }),
    (all, n, flip) => {
      const frames = all.map((records) => encodeFrame(pattern(8), records));
      const whole = concat([JOURNAL_HEADING, ...frames]);
      assert.deepEqual(decodeJournal(whole), all.flat());
      const at = n % whole.length;
      let end = JOURNAL_HEADING.length;
      const intact = all.filter((_, i) => (end += frames[i].length) <= at).flat();
      assert.deepEqual(decodeJournal(whole.subarray(0, at)), intact);
      try {
        const found = decodeJournal(whole.with(at, whole[at] ^ flip));
        // Nothing is checked of a mark, nor of a heading that a power cut could have left so.
        if (found.length !== all.flat().length || found.includes("gap")) {
          const later = all.slice(all.findIndex((group) => !intact.includes(group[0])) + 1).flat();
          assert.deepEqual(found, later.length > 0 ? [...intact, "gap", ...later] : intact);
        } else assert.deepEqual(found, all.flat());
      } catch (error) {
        assert.ok(at < JOURNAL_HEADING.length && isKind(error, "config"), error);
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 300 });
});
