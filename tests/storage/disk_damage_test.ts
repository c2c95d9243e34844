// Container files that are not what was written.

import assert from "node:assert/strict";
import { dirname } from "node:path";
import * as fc from "fast-check";
import { concat, viewOf } from "../../base/bytes.ts";
import {
  decodeImmutableHeader,
  encodeGrowingHeader,
  encodeImmutableHeader,
  immutableLeasePosition,
} from "../../core/containers/immutable.ts";
import { isKind } from "../../base/errors.ts";
import { MAX_ADVISORIES_PER_SHARE, MAX_LEASES } from "../../node/storage/limits.ts";
import { MemoryDisk } from "../support/memory_disk.ts";
import { failsWith, pattern, put } from "./conformance.ts";
import { fileNumbered, leaseOf, openInMemory, openStore } from "./disk_support.ts";

const DATA = pattern(300);

/** Shares 0 and 1 with six leases each, and then `damage` done to share 0. */
async function damagedStore(kind, damage, data = DATA) {
  const disk = new MemoryDisk();
  const store = await openInMemory(disk);
  const file = fileNumbered(store.storage, 1);
  for (const shareNumber of [0, 1]) {
    if (kind === "immutable") await file.upload(shareNumber, data);
    else await file.change({ [shareNumber]: put(0, data) });
  }
  for (let lease = 2; lease <= 6; lease++) await file.addLease(leaseOf(lease));
  const path = store.pathOf(file, 0);
  const bytes = damage(disk.files().get(path).slice());
  using container = await disk.open(path, "update");
  await container.resize(0);
  await container.write(0, [bytes]);
  return { ...store, disk, file, path, bytes };
}

const overwrite = fc.tuple(
  // The fields that give a size or a position, or anywhere.
  fc.oneof(fc.nat(11), fc.integer({ min: 84, max: 99 }), fc.constantFrom(768, 771), fc.nat(1000)),
  fc.oneof(fc.uint8Array({ minLength: 1, maxLength: 8 }), fc.constant(new Uint8Array(8).fill(255))),
).map(([at, patch]) => (bytes) => {
  if (at < bytes.length) bytes.set(patch.subarray(0, bytes.length - at), at);
  return bytes;
});
const damages = fc.array(
  fc.oneof(
    { arbitrary: overwrite, weight: 3 },
    fc.nat(1000).map((size) => (bytes) => bytes.subarray(0, size)),
    fc.nat(200).map((size) => (bytes) => concat([bytes, pattern(size)])),
  ),
  { minLength: 1, maxLength: 3 },
);

for (const kind of ["immutable", "mutable"]) {
  Deno.test(`any damage to one ${kind} share gives clear errors, and spares the next`, async () => {
    const seen = new Set();
    await fc.assert(
      fc.asyncProperty(damages, async (steps) => {
        await using store = await damagedStore(
          kind,
          (bytes) => steps.reduce((b, f) => f(b), bytes),
        );
        const { file } = store;
        const attempt = (work) =>
          work.then(() => "served", (error) => {
            assert.ok(isKind(error, "corrupt", "conflict", "unauthorized", "not-found"), error);
            return error.kind;
          });
        const outcome = await attempt(file.read(kind, 0));
        seen.add(outcome);
        await attempt(file.allocate([0, 1], DATA.length));
        await attempt(file.addLease(leaseOf(7)));
        await store.storage.adviseCorrupt(file.address(kind, 0), "bad hash");
        assert.equal(await attempt(file.read(kind, 0)), outcome);
        if (outcome === "corrupt") {
          assert.deepEqual(store.disk.files().get(store.path), store.bytes);
        }
        await attempt(file.change({ 0: put(10, "new") }, [{ offset: 0, size: 2 ** 40 }]));
        if (outcome === "corrupt") {
          const kept = [...store.disk.files().values()].map((bytes) => bytes.toHex());
          assert.ok(kept.includes(store.bytes.toHex()));
        }
        assert.ok((await file.list(kind)).includes(1));
        assert.deepEqual(await file.read(kind, 1), DATA);
        await store.checkpoint();
        assert.equal(store.disk.openFiles, 0);
      }),
      { seed: 1, numRuns: 300 },
    );
    assert.ok(seen.has("served") && seen.has("corrupt"));
  });
}

Deno.test("a damaged count of leases does not make a lease overwrite data", async () => {
  await using store = await damagedStore("immutable", (bytes) => {
    viewOf(bytes).setUint32(8, 6 + MAX_LEASES);
    return bytes;
  }, pattern(100_000));
  await store.file.addLease(leaseOf(7));
  assert.deepEqual(store.disk.files().get(store.path), store.bytes);
  assert.deepEqual((await store.storage.listImmutable(store.file.storageIndex)).damaged, [0]);
});

Deno.test("nor does it where the length field cannot show the damage", async () => {
  await using store = await damagedStore("immutable", (bytes) => {
    viewOf(bytes).setUint32(4, 0);
    viewOf(bytes).setUint32(8, 6 + MAX_LEASES);
    return bytes;
  }, pattern(100_000));
  await failsWith("corrupt", store.file.addLease(leaseOf(7)));
  assert.deepEqual(store.disk.files().get(store.path), store.bytes);
});

Deno.test("no length field that any release writes makes a whole share look cut short", () => {
  for (const length of [0, 300, 2 ** 31, 2 ** 32 - 2, 2 ** 32 - 1, 2 ** 32, 2 ** 33 + 300]) {
    const header = { kind: "immutable", version: 1, length, leaseCount: 2 };
    const size = immutableLeasePosition(length, 2);
    const start = encodeImmutableHeader(header);
    assert.equal(decodeImmutableHeader(start, 200).isCutShort, length > 0 || undefined);
    for (const field of [Math.min(length, 2 ** 32 - 1), length % 2 ** 32, length % 2 ** 31]) {
      viewOf(start).setUint32(4, field);
      assert.deepEqual(decodeImmutableHeader(start, size), header);
    }
  }
});

Deno.test("a header gives the same length before and after its file grows, at any size", async () => {
  const lengths = fc.tuple(
    fc.constantFrom(0, 2 ** 31, 2 ** 32 - 100, 2 ** 33, 2 ** 43),
    fc.nat(300),
  );
  await fc.assert(
    fc.property(lengths, fc.nat(5), ([base, extra], leaseCount) => {
      const header = { kind: "immutable", version: 2, length: base + extra, leaseCount };
      const size = immutableLeasePosition(header.length, leaseCount);
      assert.deepEqual(decodeImmutableHeader(encodeImmutableHeader(header), size), header);
      for (const fileSize of [size, size + 72]) {
        assert.deepEqual(decodeImmutableHeader(encodeGrowingHeader(header), fileSize), header);
      }
    }),
    { seed: 1, numRuns: 3000 },
  );
});

Deno.test("strange entries in a bucket are left alone, and logged once", async () => {
  await using store = await openStore();
  const file = fileNumbered(store.storage, 1);
  await file.upload(0, DATA);
  await Deno.mkdir(store.pathOf(file, 1));
  for (const name of [2, "03", "256", "notes"]) {
    await Deno.writeTextFile(store.pathOf(file, name), "");
  }
  assert.deepEqual(await file.list("immutable"), [0]);
  assert.deepEqual([...(await file.allocate([1, 2, 3], 10)).writers.keys()], [1, 2, 3]);
  await failsWith("corrupt", file.read("immutable", 2));
  assert.equal(store.logged.length, 2);
  assert.ok(store.logged[0].startsWith(`error: cannot serve ${dirname(store.pathOf(file, 1))}`));
});

Deno.test("reports of corruption are few, and their text stays text", async () => {
  await using store = await damagedStore("immutable", (bytes) => bytes);
  for (let i = 0; i < MAX_ADVISORIES_PER_SHARE + 2; i++) {
    await store.storage.adviseCorrupt(store.file.address("immutable", 0), "bad\ntype: x\x1b[2J");
  }
  const reports = [...store.disk.afterPowerLoss().files()].filter(([path]) =>
    /advisories/.test(path)
  );
  assert.equal(reports.length, MAX_ADVISORIES_PER_SHARE);
  const text = new TextDecoder().decode(reports[0][1]);
  assert.ok(text.endsWith("\n> bad\\u{a}type: x\\u{1b}[2J\n\n"), text);
});
