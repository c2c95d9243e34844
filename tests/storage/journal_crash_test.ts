// One history of writes that go through the journal, among others that cannot.

import { concat } from "../../base/bytes.ts";
import { MemoryDisk } from "../support/memory_disk.ts";
import { pattern, put } from "./conformance.ts";
import { change, DELETE, lease, testCrashes, upload } from "./crash_history.ts";

// The first expiry of a 430-byte share lies across two sectors.
const [A, B, C, D] = [pattern(430, 1), pattern(400, 2), pattern(1500, 3), pattern(900, 4)];
const EDITED = concat([C.subarray(0, 1000), D]);

/** As a gateway does it. */
const offer = (data) => async (file) => {
  if (await file.storage.offer(file.storageIndex, 0, data, file.lease)) return;
  return await upload(0, data)(file);
};
const checkpoint = (_, store) => store.checkpoint();

await testCrashes({
  STEPS: [
    ["offer", 1, offer(A), { 0: A }],
    ["create", 200, change({ 0: put(0, C), 1: put(0, D) }), { 0: C, 1: D }],
    ["edit", 200, change({ 0: put(1000, D) }), { 0: EDITED, 1: D }],
    ["checkpoint", 200, checkpoint, { 0: EDITED, 1: D }],
    ["renew across sectors", 1, lease(1), { 0: A }],
    ["renew first in this run", 200, lease(1), { 0: EDITED, 1: D }],
    ["renew a mutable share", 200, lease(1), { 0: EDITED, 1: D }],
    ["offer another file", 2, offer(B), { 0: B }],
    ["renew what the journal has", 2, lease(1), { 0: B }],
    ["add a lease to what the journal has", 2, lease(2), { 0: B }],
    ["shrink", 200, change({ 1: { ...put(0, A), newLength: 430 } }), { 0: EDITED, 1: A }],
    ["delete what the journal has", 200, change({ 1: DELETE }), { 0: EDITED }],
    ["create it again", 200, change({ 1: put(0, B) }), { 0: EDITED, 1: B }],
  ],
  newDisk: () => new MemoryDisk(),
  // Another sync of this history covers each. They matter after a kill, or in another order of steps.
  spareSyncs: [
    "start: syncDirectory /node/storage/shares",
    "start: syncDirectory /node/storage",
    "renew across sectors: syncDirectory /node/storage/shares/aa/BUCKET",
    "renew across sectors: syncDirectory /node/storage/shares/aa",
    "renew across sectors: syncDirectory /node/storage/shares",
    "renew first in this run: syncWhole /node/storage/shares",
    "renew first in this run: syncDirectory /node/storage/shares/ad/BUCKET",
    "renew first in this run: syncDirectory /node/storage/shares/ad",
    "renew first in this run: syncDirectory /node/storage/shares",
    "renew first in this run: syncDirectory /node/storage/shares/incoming",
    "renew first in this run: syncDirectory /node/storage",
    "renew a mutable share: sync /node/storage/journal/2",
    "add a lease to what the journal has: syncDirectory /node/storage/shares",
    "add a lease to what the journal has: syncDirectory /node/storage/shares/aa/BUCKET",
    "add a lease to what the journal has: syncDirectory /node/storage/shares/aa",
    "add a lease to what the journal has: sync /node/storage/shares/aa/BUCKET/0",
    "shrink: syncDirectory /node/storage",
    "delete what the journal has: syncDirectory /node/storage/shares/ad",
    "delete what the journal has: syncDirectory /node/storage/shares",
    "create it again: syncDirectory /node/storage/shares/incoming",
    "create it again: syncDirectory /node/storage",
  ],
});
