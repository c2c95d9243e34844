import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toBase32 } from "../../core/base32.ts";
import { systemClock } from "../../base/clock.ts";
import { datedFiles, datedPath, directoryOf } from "../../node/storage/disk/damage/dated_files.ts";
import { checkAndRepair } from "../../node/upkeep/repair.ts";
import { scrubOnce, startScrub } from "../../node/upkeep/scrub/scrub.ts";
import { selfCheck } from "../../node/upkeep/scrub/self_check.ts";
import { dataIn } from "../storage/chk_support.ts";
import { fileNumbered, inspect } from "../storage/disk_support.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { diskError } from "../support/memory_disk.ts";
import { sharesOn } from "./support.ts";

async function startWithShare() {
  const grid = await LocalGrid.start(3, { needed: 2, happy: 3, total: 3 });
  const cap = await grid.put(seededBytes("scrub", 7000));
  const [server] = grid.servers;
  await server.store.tree.journal.checkpoint();
  const [[path, original]] = sharesOn(server, cap);
  const damaged = original.with(500, original[500] ^ 1);
  const overwrite = async (bytes) => {
    using file = await server.disk.open(path, "update");
    await file.write(0, [bytes]);
    await file.sync();
  };
  const scrub = async (clock = systemClock, bytesPerSecond = Infinity) => {
    const directory = await Deno.makeTempDir({ dir: grid.scratch.path(".") });
    const options = { store: server.store, directory, clock, log() {}, restSeconds: 60 };
    await using scrub = startScrub({ ...options, bytesPerSecond });
    await scrub.crawler.refresh();
    return scrub.crawler.state.last.totals;
  };
  const dispose = () => grid[Symbol.asyncDispose]();
  return {
    grid,
    cap,
    server,
    path,
    original,
    damaged,
    overwrite,
    scrub,
    [Symbol.asyncDispose]: dispose,
  };
}

Deno.test("a scrub marks a bad share where it is, until it verifies again", async () => {
  await using setup = await startWithShare();
  const { cap, server, path, original, damaged, scrub } = setup;
  const held = server.shares;
  await fileNumbered(server.store, 1).upload(0, seededBytes("no share", 5000));
  const clean = await scrub();
  assert.deepEqual([clean.good, clean.unknown, clean.quarantined], [1, 1, 0]);

  await setup.overwrite(damaged);
  for (let round = 0; round < 2; round++) assert.equal((await scrub()).quarantined, 1);
  assertSameBytes(server.disk.files().get(path), damaged);
  assert.deepEqual(await server.store.listImmutable(cap.storageIndex), { held, damaged: held });
  assert.equal((await datedFiles(server.store.tree, "damaged")).length, 1);

  await setup.overwrite(original);
  assert.equal((await scrub()).good, 1);
  assert.deepEqual(await datedFiles(server.store.tree, "damaged"), []);
});

Deno.test("a file with two shares damaged in different segments reads after a scrub", async () => {
  await using grid = await LocalGrid.start(3, { needed: 2, happy: 3, total: 3 });
  const content = seededBytes("two of three", 7000);
  const cap = await grid.put(content);
  for (const [i, { disk, store }] of grid.servers.slice(0, 2).entries()) {
    const [[path, bytes]] = sharesOn({ disk }, cap);
    using file = await disk.open(path, "update");
    await file.write(500 + 1500 * i, [Uint8Array.of(~bytes[500 + 1500 * i])]);
    const logged = [];
    await scrubOnce({ store, clock: systemClock, log: (_, line) => logged.push(line) });
    assert.match(logged.join(), RegExp(`is corrupt \\(block ${i} `));
  }
  assertSameBytes(await grid.get(cap), content);
});

Deno.test("a share that an earlier release quarantined is served again, marked", async () => {
  await using setup = await startWithShare();
  const { server: { disk, store, shares: held }, cap, path, damaged } = setup;
  await setup.overwrite(damaged);
  await disk.makeDirectory(directoryOf(store.tree, "quarantine"));
  const name = { time: 0, bucket: toBase32(cap.storageIndex), shareNumber: held[0] };
  const [earlier, replaced] = ["", "replaced"]
    .map((suffix) => datedPath(store.tree, "quarantine", { ...name, suffix }));
  await disk.rename(path, replaced);
  await setup.scrub();
  assert.deepEqual([...disk.files().keys()], [replaced]);

  await disk.rename(replaced, earlier);
  await setup.scrub();
  assert.deepEqual(await store.listImmutable(cap.storageIndex), { held, damaged: held });
  const { data, leases } = await inspect(disk.afterPowerLoss(), path);
  assertSameBytes(data, damaged.subarray(12, -72));
  assert.equal(leases.length, 2);

  (await disk.open(earlier, "create"))[Symbol.dispose]();
  await setup.scrub();
  assert(disk.files().has(earlier));
});

Deno.test("a read that fails, ends early or is wrong once marks nothing", async () => {
  await using setup = await startWithShare();
  const { disk } = setup.server;
  const open = disk.open.bind(disk);
  let wrongReads = 0;
  for (
    const spoil of [
      () => Promise.reject(diskError("EIO")),
      (bytes) => bytes.subarray(1),
      (bytes) => wrongReads++ === 0 ? bytes.fill(0) : bytes,
    ]
  ) {
    disk.open = async (...args) => {
      const file = await open(...args);
      const read = async (at, into) =>
        into.length === 3500 ? spoil(await file.read(at, into)) : file.read(at, into);
      return { ...file, read };
    };
    assert.equal((await setup.scrub()).failed, 1);
    assert.deepEqual([...disk.files().keys()], [setup.path]);
  }
});

Deno.test("a share that is replaced while the old one is read gets no mark", async () => {
  await using setup = await startWithShare();
  const { server: { disk, store }, cap, grid } = setup;
  await setup.overwrite(setup.damaged);
  const [open, [shareNumber]] = [disk.open.bind(disk), setup.server.shares];
  disk.open = async (...args) => {
    const file = await open(...args);
    const read = async (at, into) => {
      if (into.length === 3500 && disk.open !== open) {
        disk.open = open;
        await store.inspect(cap.storageIndex, (tree, bucket) => tree.remove(bucket, [shareNumber]));
        await checkAndRepair(grid.gateway, cap);
      }
      return file.read(at, into);
    };
    return { ...file, read };
  };
  assert.equal((await setup.scrub()).quarantined, 0);
  assert.equal((await setup.scrub()).good, 1);
});

Deno.test("a scrub keeps to its rate", async () => {
  await using setup = await startWithShare();
  let now = 0;
  const after = (milliseconds, action) => {
    if (milliseconds < 2000) queueMicrotask(() => (now += milliseconds, action()));
    return () => {};
  };
  await setup.scrub({ now: () => now, monotonic: () => now, after }, 50_000);
  assert(now > 1300 && now < 1600, `${now}`);
});

Deno.test("without a cap, a flipped bit is found wherever a reader depends on it", async () => {
  await using setup = await startWithShare();
  const share = setup.original.subarray(12, -72);
  const verdictOn = async (bytes) =>
    (await selfCheck(dataIn(bytes), setup.server.shares[0])).verdict;
  const text = Buffer.from(share).toString("latin1");
  const spanOf = (
    part,
    extra = 0,
  ) => [text.indexOf(part), text.indexOf(part) + part.length + extra];
  const uncovered = [
    [4, 12], // The header's sizes.
    [36 + 3500, 36 + 3500 + 7 * 32], // The unused tree.
    spanOf("crypttext_hash:32:", 32),
    ...["codec_name", "codec_params", "tail_codec_params", "num_segments"].map((n) => spanOf(n)),
  ];
  for (let at = 0; at < share.length; at += at >= 36 && at < 3500 ? 97 : 1) {
    if (uncovered.some(([from, to]) => at >= from && at < to)) continue;
    assert.equal(await verdictOn(share.with(at, share[at] ^ 1 << at % 8)), "bad", `at ${at}`);
  }
  const cut = fc.asyncProperty(fc.integer({ min: 68, max: share.length - 1 }), async (length) => {
    assert.equal(await verdictOn(share.subarray(0, length)), "bad");
  });
  const foreign = fc.asyncProperty(
    fc.uint8Array({ maxLength: 300, size: "max" }),
    async (bytes) => {
      assert.equal(await verdictOn(bytes), "unknown");
    },
  );
  for (const property of [cut, foreign]) await fc.assert(property, { seed: 1 });
});
