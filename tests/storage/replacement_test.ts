// Uploads over a share that is damaged, or is said to be.

import assert from "node:assert/strict";
import { concat, viewOf } from "../../base/bytes.ts";
import { parseHeader } from "../../core/chk/layout.ts";
import { isKind } from "../../base/errors.ts";
import { MAX_QUARANTINED_FILES } from "../../node/storage/disk/damage/quarantine.ts";
import {
  MAX_REMEMBERED_REPORTS,
  REPORT_MILLISECONDS,
} from "../../node/storage/disk/damage/replacements.ts";
import { scrubOnce } from "../../node/upkeep/scrub/scrub.ts";
import { selfCheck } from "../../node/upkeep/scrub/self_check.ts";
import { assertSameBytes } from "../support/bytes.ts";
import { diskError, KEEP_ALL, LOSE_ALL, MemoryDisk, seededLuck } from "../support/memory_disk.ts";
import { chkShare, dataIn, fieldAt, flipped, forged } from "./chk_support.ts";
import { openServer } from "./http_support.ts";
import { failsWith, pattern, put } from "./conformance.ts";
import { fileNumbered, inspect, leaseOf, openInMemory } from "./disk_support.ts";

const SHARE = await chkShare("mine", 7000);
const ONE_SEGMENT = await chkShare("small", 200);
const LAYOUT = parseHeader(SHARE);
const BAD_BLOCK = flipped(SHARE, 2000);

async function serverOn(disk, options = {}) {
  const store = await openInMemory(disk, options);
  const file = fileNumbered(store.storage, 1);
  const path = store.pathOf(file, 0);
  const report = () => store.storage.adviseCorrupt(file.address("immutable", 0), "bad");
  return {
    ...store,
    disk,
    file,
    path,
    report,
    stored: () => file.read("immutable", 0, 0, 10_000),
    shelf: (name) => [...disk.files()].filter(([path]) => path.includes(`/${name}/`)),
    damaged: async () => (await store.storage.listImmutable(file.storageIndex)).damaged,
    scrub: () => scrubOnce({ store: store.storage, clock: store.clock, log() {} }),
    async spoil(change) {
      const bytes = change(disk.files().get(path).slice());
      using container = await disk.open(path, "update");
      await container.resize(0);
      await container.write(0, [bytes]);
      await container.sync();
      return bytes;
    },
    /** False if it is refused. */
    async repair(share) {
      await report();
      return await file.upload(0, share).then(() => true, (error) => {
        assert(isKind(error, "conflict"), error);
        return false;
      });
    },
  };
}

async function serverWith(share, options = {}) {
  const server = await serverOn(new MemoryDisk(), options);
  await server.file.upload(0, share);
  return server;
}

Deno.test("a marked share is served, and is replaced with its leases, room and a copy", async () => {
  await using server = await serverWith(BAD_BLOCK, { sizeLimit: 100_000 });
  const { file, disk, path } = server;
  await file.addLease(leaseOf(2));
  assert.equal((await file.allocate([0], SHARE.length)).writers.size, 0);
  await server.scrub();
  assert.deepEqual(await server.damaged(), [0]);
  assertSameBytes(await server.stored(), BAD_BLOCK);
  assert.equal((await file.allocate([], 0)).alreadyHave.size, 0);

  const writer = await file.writer(0, SHARE.length);
  await writer.write(0, [SHARE]);
  await file.addLease(leaseOf(3));
  const [old, { leases }] = [disk.files().get(path), await inspect(disk, path)];
  await writer.close();
  assertSameBytes(await server.stored(), SHARE);
  assert.equal(leases.length, 3);
  assert.deepEqual((await inspect(disk, path)).leases, leases);
  await server.checkpoint();
  assert.deepEqual([server.shelf("damaged"), server.shelf("incoming")], [[], []]);
  assert.deepEqual(server.shelf("quarantine").map(([, bytes]) => bytes), [old]);
  assert.equal(server.storage.underLimit, 100_000 - old.length);
  assert.deepEqual([...(await file.allocate([0], SHARE.length)).alreadyHave], [0]);
  await server.checkpoint();
  assert.equal(disk.openFiles, 0);
});

Deno.test("over HTTP a listing names the marked shares, and one sent whole replaces", async () => {
  await using server = await openServer();
  const { storage, disk: { storage: store, clock } } = server;
  const file = fileNumbered(storage, 1);
  await file.upload(0, BAD_BLOCK);
  await file.upload(1, pattern(100));
  await file.upload(2, SHARE);
  await scrubOnce({ store, clock, log() {} });
  const listing = () => storage.listImmutable(file.storageIndex);
  assert.deepEqual(await listing(), { held: [0, 1, 2], damaged: [0, 2] });
  await store.inspect(file.storageIndex, (tree, bucket) => tree.remove(bucket, [1, 2]));
  assert.equal(await storage.offer(file.storageIndex, 0, ONE_SEGMENT, file.lease), false);
  assert.equal(await storage.offer(file.storageIndex, 0, SHARE, file.lease), true);
  assert.deepEqual(await listing(), { held: [0], damaged: [] });
});

Deno.test("an upload over a sound share changes nothing but the lease", async () => {
  await using server = await serverWith(SHARE);
  server.file.lease = leaseOf(2);
  // No reader looks at the unused tree, so a stranger could put anything there.
  for (const share of [SHARE, flipped(SHARE, LAYOUT.unusedTree)]) {
    assert(await server.repair(share));
    assertSameBytes(await server.stored(), SHARE);
  }
  assert.equal((await inspect(server.disk, server.path)).leases.length, 2);
  assert.deepEqual([server.shelf("quarantine"), server.shelf("incoming")], [[], []]);
});

Deno.test("a report opens a share for one upload, for a while, and few are remembered", async () => {
  await using server = await serverWith(SHARE);
  const isOpen = async () => {
    const { alreadyHave, writers } = await server.file.allocate([0], SHARE.length);
    await writers.get(0)?.abort();
    assert.notEqual(alreadyHave.has(0), writers.has(0));
    return writers.has(0);
  };
  await server.report();
  assert.deepEqual([await isOpen(), await isOpen()], [true, true]);
  await server.file.upload(0, SHARE);
  assert.equal(await isOpen(), false);
  await server.report();
  server.clock.advance(REPORT_MILLISECONDS);
  assert.equal(await isOpen(), false);

  await server.report();
  server.disk.freeSpace = () => Promise.resolve(0);
  for (let i = 0; i < MAX_REMEMBERED_REPORTS; i++) {
    const other = fileNumbered(server.storage, 2);
    other.storageIndex.set([i >> 8, i & 255]);
    await server.disk.makeDirectory(server.pathOf(other, ""));
    (await server.disk.open(server.pathOf(other, 0), "create"))[Symbol.dispose]();
    await server.storage.adviseCorrupt(other.address("immutable", 0), "bad");
  }
  delete server.disk.freeSpace;
  assert.equal(await isOpen(), false);
});

for (const [name, share] of Object.entries({ "three segments": SHARE, "one": ONE_SEGMENT })) {
  const layout = parseHeader(share);
  const positions = [...share.keys()]
    .filter((at) => at < layout.blocks || at >= layout.chain || at % 29 === 0);

  Deno.test(`with ${name}, a flipped bit that the scrub finds can be repaired`, async () => {
    const root = fieldAt(share, "crypttext_root_hash");
    let repaired = 0;
    for (const at of positions) {
      await using server = await serverWith(flipped(share, at));
      const isFound = (await server.scrub()).quarantined === 1;
      const isInDoubt = share === ONE_SEGMENT && at >= root && at < root + 32;
      await server.repair(share);
      const expected = isFound && !isInDoubt ? share : flipped(share, at);
      assert.deepEqual(await server.stored(), expected, `at ${at}`);
      repaired += Number(expected === share);
    }
    assert(repaired > positions.length / 2);
  });

  Deno.test(`with ${name}, no forgery replaces a share that a reader can use`, async () => {
    const lastCiphertextLeaf = layout.blockTree - (share === SHARE ? 33 : 1);
    const links = [0, 1, 2].map((link) => layout.chain + 34 * link + 5);
    const places = [layout.blocks, lastCiphertextLeaf, ...links, fieldAt(share, "crypttext_hash")];
    const forgeries = places.map((at) => forged(flipped(share, at)))
      .filter((forgery) => forgery.toHex() !== share.toHex());
    assert.equal(forgeries.length, 5);
    for (const bytes of forgeries) {
      assert.equal((await selfCheck(dataIn(bytes), 0)).verdict, "good");
    }
    const others = [await chkShare("other", 7000), pattern(share.length), flipped(share, 40)];
    // Among these are the forgeries that differ from the damaged share only in their roots.
    const damaged = [...places.slice(0, -1), 3, 19, 35].map((at) => flipped(share, at));
    for (const old of [share, ...damaged]) {
      await using server = await serverWith(old);
      for (const offered of [...forgeries, ...others, flipped(share, 7)]) {
        assert.equal(await server.repair(offered), false);
      }
      assertSameBytes(await server.stored(), old);
      await server.checkpoint();
      assert.deepEqual([server.shelf("incoming"), server.disk.openFiles], [[], 0]);
    }
  });
}

Deno.test("a share that has lost its URI extension block keeps its good blocks", async () => {
  const forgery = forged(flipped(SHARE, 100));
  const cuts = [SHARE.length - 10, LAYOUT.chain, LAYOUT.unusedTree, 2000];
  for (
    const old of [
      ...cuts.map((length) => SHARE.subarray(0, length)),
      ...cuts.map((length) => SHARE.slice().fill(0, length)),
      flipped(SHARE, fieldAt(SHARE, "share_root_hash")),
      flipped(BAD_BLOCK, -1),
    ]
  ) {
    await using server = await serverWith(old);
    assert.equal(await server.repair(forgery), false);
    assert.equal(await server.repair(ONE_SEGMENT), false);
    assert(await server.repair(SHARE));
    assertSameBytes(await server.stored(), SHARE);
  }
});

Deno.test("bytes of another format are never replaced", async () => {
  for (const old of [pattern(10), pattern(SHARE.length), new Uint8Array(SHARE.length)]) {
    await using server = await serverWith(old);
    assert.equal(await server.repair(SHARE), false);
    assertSameBytes(await server.stored(), old);
  }
});

const cutsAndFlips = (size, headerSize, step) => [
  ...Array.from({ length: size }, (_, n) => n).filter((n) => n < 170 || n % step === 0)
    .map((n) => [`cut to ${n}`, (bytes) => bytes.subarray(0, n)]),
  ...Array.from({ length: headerSize }, (_, at) => at).flatMap((at) =>
    [1, 2, 255].map((bits) => [`${bits} at ${at}`, (bytes) => bytes.with(at, bytes[at] ^ bits)])
  ),
];

Deno.test("an immutable container that is cut or has a bad header can be repaired", async () => {
  for (const [name, change] of cutsAndFlips(SHARE.length + 84, 12, 61)) {
    await using server = await serverWith(SHARE);
    await server.spoil(change);
    server.file.lease = leaseOf(2);
    assert(await server.repair(SHARE), name);
    const { data, leases } = await inspect(server.disk, server.path);
    assert.deepEqual(data.subarray(0, SHARE.length), SHARE, name);
    assert(leases.length > 0 && leases.every(({ owner }) => owner <= 1), name);
  }
});

Deno.test("a container that is cut short is damaged at once, and takes no lease", async () => {
  for (const size of [200, 2000, SHARE.length + 11, SHARE.length + 12, SHARE.length + 83]) {
    await using server = await serverWith(SHARE);
    const { file } = server;
    const bytes = await server.spoil((bytes) => bytes.subarray(0, size));
    assert.deepEqual(await server.damaged(), [0]);
    file.lease = leaseOf(2);
    await file.addLease(leaseOf(3));
    assert.equal((await file.allocate([], 0)).alreadyHave.size, 0);
    assertSameBytes(server.disk.files().get(server.path), bytes);
    assertSameBytes(await server.stored(), SHARE.subarray(0, size - 12));
    assert.equal(server.logged.filter((line) => /^error: .* is cut short/.test(line)).length, 1);

    await file.upload(0, SHARE);
    assertSameBytes(await server.stored(), SHARE);
    assert.deepEqual(await server.damaged(), []);
    assert.deepEqual(server.shelf("quarantine").map(([, bytes]) => bytes), [bytes]);
  }
});

Deno.test("a header that claims too much is mended with the leases that are there", async () => {
  for (const at of [5, 7, 11]) {
    await using server = await serverWith(SHARE);
    await server.file.addLease(leaseOf(2));
    const sound = server.disk.files().get(server.path).slice();
    await server.spoil((bytes) => bytes.with(at, bytes[at] + 1));
    assert.deepEqual(await server.damaged(), [0]);
    await server.file.upload(0, SHARE);
    assertSameBytes(server.disk.files().get(server.path), sound);
  }
});

Deno.test("a mutable container that is cut or has a bad header can be written again", async () => {
  const [first, next] = [pattern(300), pattern(300, 2)];
  const whole = { ...put(0, next), newLength: next.length };
  for (const [name, change] of cutsAndFlips(772, 100, 13)) {
    await using server = await serverOn(new MemoryDisk());
    const { file } = server;
    await file.change({ 0: put(0, first), 1: put(0, first) });
    const bytes = await server.spoil(change);
    const isServed = (await file.list("mutable")).includes(0);
    const stranger = Object.assign(fileNumbered(server.storage, 1), { writeEnabler: pattern(32) });
    await failsWith("unauthorized", stranger.change({ 0: whole }));
    assert.deepEqual(server.disk.files().get(server.path), bytes, name);

    assert((await file.change({ 0: whole, 1: { tests: [], writes: [], newLength: 0 } })).success);
    assert.deepEqual(await file.read("mutable", 0), next, name);
    assert.deepEqual(server.shelf("quarantine").map(([, b]) => b), isServed ? [] : [bytes], name);
    assert((await file.change({ 0: put(0, "alone") })).success, name);
  }
});

Deno.test("a file that is no container stays until a share takes its place", async () => {
  await using server = await serverWith(SHARE);
  const bytes = await server.spoil((bytes) => flipped(bytes, 0));
  await (await server.file.writer(0, 10)).abort();
  const tests = [{ offset: 0, size: 1, specimen: pattern(1) }];
  assert(!(await server.file.change({ 0: { ...put(0, "x"), tests } })).success);
  assert.deepEqual([...server.disk.files()], [[server.path, bytes]]);
  await server.file.upload(0, SHARE);
  assert.deepEqual(server.shelf("quarantine").map(([, bytes]) => bytes), [bytes]);
});

Deno.test("a file that cannot be opened is not taken for one that is no container", async () => {
  await using server = await serverWith(SHARE);
  server.disk.intercept = ({ name, path }) => {
    if (name === "open" && path === server.path) throw diskError("EIO");
  };
  await server.report();
  assert.equal((await server.file.allocate([0], SHARE.length)).writers.size, 0);
  await failsWith("io", server.file.change({ 0: put(0, "x") }));
});

Deno.test("strangers cannot fill the disk through quarantine", async () => {
  await using limited = await serverWith(SHARE, { sizeLimit: 100_000 });
  for (let round = 0; round < 5; round++) {
    await limited.spoil((bytes) => flipped(bytes, 2000));
    assert(await limited.repair(SHARE));
    assertSameBytes(await limited.stored(), SHARE);
  }
  assert.equal(limited.shelf("quarantine").length, 2);

  await using server = await serverWith(BAD_BLOCK);
  const [[model]] = limited.shelf("quarantine");
  await server.disk.makeDirectory(model.replace(/[^/]+$/, ""));
  for (let i = 0; i < MAX_QUARANTINED_FILES; i++) {
    (await server.disk.open(`${model}${i}`, "create"))[Symbol.dispose]();
  }
  assert(await server.repair(SHARE));
  assert.equal(server.shelf("quarantine").length, MAX_QUARANTINED_FILES);
});

Deno.test("clients are served while a replacement is checked, and it outlives expiry", async () => {
  await using server = await serverWith(BAD_BLOCK);
  const { disk, storage, file } = server;
  const open = disk.open.bind(disk);
  const served = [];
  disk.open = async (path, mode) => {
    const opened = await open(path, mode);
    const read = async (at, into) => {
      if (into.length === 3500) {
        served.push(await file.list("immutable"));
        if (path === server.path) {
          await storage.inspect(file.storageIndex, (tree, bucket) => tree.remove(bucket, [0]));
        }
      }
      return opened.read(at, into);
    };
    return { ...opened, read };
  };
  assert(await server.repair(SHARE));
  assert.deepEqual(served, [[0], [0]]);
  assertSameBytes(await server.stored(), SHARE);
});

Deno.test("a mark survives a power loss, and is never taken for another file's", async () => {
  await using server = await serverWith(BAD_BLOCK);
  await server.scrub();
  const after = async (change) => {
    const disk = server.disk.afterPowerLoss();
    await change(disk);
    await using next = await serverOn(disk);
    const damaged = await next.damaged();
    assert.equal(next.shelf("damaged").length, damaged.length);
    assert.equal((await next.storage.marks.all()).length, damaged.length);
    return damaged;
  };
  const holding = (data) => async (disk) => {
    const bytes = disk.files().get(server.path).slice();
    viewOf(bytes).setUint32(4, data.length);
    using container = await disk.open(server.path, "update");
    await container.resize(0);
    await container.write(0, [concat([bytes.subarray(0, 12), data, bytes.subarray(-72)])]);
  };
  assert.deepEqual(await after(() => {}), [0]);
  assert.deepEqual(await after(holding(flipped(BAD_BLOCK, 100))), [0]);
  for (const data of [SHARE, ONE_SEGMENT, pattern(SHARE.length)]) {
    assert.deepEqual(await after(holding(data)), []);
  }
  assert.deepEqual(await after((disk) => disk.remove(server.path)), []);
});

Deno.test("a crash or a failure during a replacement leaves the old share or the new", async () => {
  await using start = await serverWith(BAD_BLOCK);
  await start.file.addLease(leaseOf(2));
  await start.scrub();
  const { leases } = await inspect(start.disk, start.path);
  const check = async (disk, seed, isAcknowledged) => {
    const lucks = Array.from({ length: 4 }, (_, i) => seededLuck(4 * seed + i));
    for (const luck of [LOSE_ALL, KEEP_ALL, ...lucks]) {
      await using next = await serverOn(disk.afterPowerLoss(luck));
      const found = await inspect(next.disk, next.path);
      const isNew = found.data[2000] === SHARE[2000];
      assertSameBytes(found.data, isNew || isAcknowledged ? SHARE : BAD_BLOCK);
      assert.deepEqual([found.leases, await next.damaged()], [leases, isNew ? [] : [0]]);
      for (const [, copy] of next.shelf("quarantine")) {
        assertSameBytes(copy, start.disk.files().get(start.path));
      }
    }
  };
  await using server = await serverOn(start.disk.afterKill());
  const points = [];
  server.disk.intercept = () => void points.push(server.disk.afterKill());
  await server.file.upload(0, SHARE);
  server.disk.intercept = undefined;
  await check(server.disk, 0, true);
  assert.equal((await serverOn(server.disk.afterPowerLoss())).shelf("quarantine").length, 1);

  const retry = async ({ file }) => {
    const writer = (await file.allocate([0], SHARE.length)).writers.get(0);
    await writer?.write(0, [SHARE]);
    await writer?.close();
  };
  for (const [i, killed] of points.entries()) {
    await check(killed, i, false);
    await using restarted = await serverOn(killed);
    await retry(restarted);
    await check(killed, i, true);

    await using failing = await serverOn(start.disk.afterKill());
    let seen = 0;
    failing.disk.intercept = () => {
      if (seen++ === i) throw diskError(i % 2 ? "EIO" : "ENOSPC");
    };
    await retry(failing).catch((error) => assert(isKind(error, "io", "no-space"), error));
    failing.disk.intercept = undefined;
    await check(failing.disk, i, false);
    await retry(failing);
    await check(failing.disk, i, true);
    await failing.checkpoint();
    assert.equal(failing.disk.openFiles, 0);
    const { availableSpace } = await failing.storage.version();
    assert.equal(availableSpace, await failing.disk.freeSpace("/"));
  }
});
