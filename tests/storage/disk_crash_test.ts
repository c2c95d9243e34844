// One history of writes that are each synced where they lie, as on a disk with no room for a journal.

import assert from "node:assert/strict";
import { concat } from "../../base/bytes.ts";
import { MemoryDisk, seededLuck } from "../support/memory_disk.ts";
import { pattern, put } from "./conformance.ts";
import { change, DELETE, lease, openFor, testCrashes, upload } from "./crash_history.ts";
import { fileNumbered, inspect } from "./disk_support.ts";

// The first expiry of a 430-byte share lies across two sectors; so does the second lease of 400.
const [A, B, C, D] = [pattern(430, 1), pattern(400, 2), pattern(1500, 3), pattern(900, 4)];
const EDITED = concat([C.subarray(0, 1000), D]);

const STEPS = [
  ["upload", 1, upload(0, A), { 0: A }],
  ["renew across sectors", 1, lease(1), { 0: A }],
  ["upload another file", 2, upload(0, B), { 0: B }],
  ["upload another share", 2, upload(1, B), { 0: B, 1: B }],
  ["add a lease", 2, lease(2), { 0: B, 1: B }],
  ["create", 200, change({ 0: put(0, C), 1: put(0, D) }), { 0: C, 1: D }],
  ["edit", 200, change({ 0: put(1000, D), 1: { ...put(0, A), newLength: 430 } }), {
    0: EDITED,
    1: A,
  }],
  ["delete one", 200, change({ 1: DELETE }), { 0: EDITED }],
  ...[2, 3, 4, 5].map((n) => [`add mutable lease ${n}`, 200, lease(n), { 0: EDITED }]),
  ["renew an extra lease", 200, lease(5), { 0: EDITED }],
  ["delete the last", 200, change({ 0: DELETE }), {}],
  ["create again", 200, change({ 1: put(0, B) }), { 1: B }],
];

const { points, reference } = await testCrashes({
  STEPS,
  newDisk: () => Object.assign(new MemoryDisk(), { capacity: 2 ** 20 }),
  // These matter only after an earlier process was killed. The next test is about the last two.
  spareSyncs: [
    "start: syncDirectory /node/storage/shares",
    "add a lease: sync /node/storage/shares/aa/BUCKET/0",
    "add a lease: sync /node/storage/shares/aa/BUCKET/1",
  ],
});

Deno.test("a kill while one lease is added and a power loss during the next keep the length", async () => {
  const step = STEPS.findIndex(([title]) => title === "add a lease");
  const path = reference.pathOf(fileNumbered(null, 2), 0);
  async function lengthsFound(skipsFirstSync) {
    const lengths = new Set();
    for (const point of points.filter((point) => point.step === step)) {
      const disk = point.disk.afterKill();
      const survivors = [];
      let syncs = 0;
      disk.intercept = ({ name }) => {
        for (let i = 0; i < 32; i++) {
          survivors.push(disk.afterPowerLoss(seededLuck(survivors.length)));
        }
        if (name === "sync" && syncs++ === 0 && skipsFirstSync) return "skip";
      };
      await lease(3)(fileNumbered((await openFor(step, disk)).storage, 2));
      for (const survivor of survivors) lengths.add((await inspect(survivor, path)).data.length);
    }
    return [...lengths];
  }
  assert.deepEqual(await lengthsFound(false), [B.length]);
  assert.notDeepEqual(await lengthsFound(true), [B.length]);
});
