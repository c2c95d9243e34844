// One history of edits that are made in place, to a share too large to be journaled whole.

import assert from "node:assert/strict";
import { concat } from "../../base/bytes.ts";
import { MAX_JOURNALED_SIZE } from "../../node/storage/limits.ts";
import { MemoryDisk } from "../support/memory_disk.ts";
import { pattern, put } from "./conformance.ts";
import { change, testCrashes } from "./crash_history.ts";
import { fileNumbered, openInMemory } from "./disk_support.ts";

const SIZE = MAX_JOURNALED_SIZE + 2000;
const [WHOLE, A, B] = [pattern(SIZE, 1), pattern(900, 2), pattern(1500, 3)];
const GROWN = concat([A, WHOLE.subarray(900, -100), B]);
const GROW = { tests: [], writes: [...put(0, A).writes, ...put(SIZE - 100, B).writes] };

await testCrashes({
  STEPS: [
    ["create", 200, change({ 0: put(0, WHOLE) }), { 0: WHOLE }],
    ["grow", 200, change({ 0: GROW }), { 0: GROWN }],
    ["cut", 200, change({ 0: { ...put(0, B), newLength: SIZE - 700 } }), {
      0: concat([B, GROWN.subarray(1500, SIZE - 700)]),
    }],
    ["replace", 200, change({ 0: { ...put(0, A), newLength: 900 } }), { 0: A }],
  ],
  newDisk: () => new MemoryDisk(),
  // It matters only after an earlier process was killed.
  spareSyncs: ["start: syncDirectory /node/storage/shares"],
});

Deno.test("an edit writes little, unless a reader has the share open or it leaves a hole", async () => {
  const disk = new MemoryDisk();
  await using store = await openInMemory(disk);
  const file = fileNumbered(store.storage, 1);
  await file.change({ 0: put(0, WHOLE) });
  async function isCopiedBy(edit) {
    let isCopied = false;
    disk.intercept = ({ name }) => void (isCopied ||= name === "rename");
    await file.change({ 0: edit });
    return isCopied;
  }
  {
    using reader = await store.storage.openShare(file.address("mutable", 0));
    assert.ok(await isCopiedBy(put(0, B)));
    assert.deepEqual(await reader.read(0, new Uint8Array(900)), WHOLE.subarray(0, 900));
  }
  assert.ok(!await isCopiedBy(put(0, A)));
  assert.ok(await isCopiedBy(put(SIZE + 50, A)));
  assert.deepEqual(await file.read("mutable", 0, SIZE), concat([new Uint8Array(50), A]));
});
