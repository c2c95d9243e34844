import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import * as fc from "fast-check";
import { collect, concat } from "../../base/bytes.ts";
import { systemClock } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { verifierOf } from "../../core/caps.ts";
import { segmentCountOf } from "../../core/chk/shape.ts";
import { buildTree, hashAt } from "../../core/hash_tree.ts";
import { encodeVersion } from "../../core/mutable/encoder.ts";
import { mdmfOffsetOf } from "../../core/mutable/layout.ts";
import { BlockTrees } from "../../node/files/mutable/block_trees.ts";
import {
  acceptLoss,
  createMutable,
  readMutable,
  replaceMutable,
  updateMutable,
} from "../../node/files/mutable/file.ts";
import { SegmentCache } from "../../node/files/mutable/segments.ts";
import { publishWithoutKeys, signingKeyOf } from "../../node/files/mutable/succession.ts";
import { Survey } from "../../node/files/mutable/survey.ts";
import { StoredTree } from "../../node/files/stored_tree.ts";
import { SpoolSpace } from "../../node/transfers/spool.ts";
import { checkFile } from "../../node/upkeep/check.ts";
import { checkAndRepair } from "../../node/upkeep/repair.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { flipping, LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { sharesOn } from "../upkeep/support.ts";

const MIB = 2 ** 20;
/** At 2-of-4. */
const SEGMENT = 128 * 1024;
const SHARES = { needed: 2, happy: 4, total: 4 };

const spliced = (old, offset, data) =>
  concat([old.subarray(0, offset), data, old.subarray(offset + data.length)]);

async function start(size, shares = SHARES, servers = shares.total) {
  const grid = await LocalGrid.start(servers, shares);
  const content = seededBytes(size, size);
  const cap = await createMutable(grid.gateway, content, { format: "MDMF" });
  return Object.assign(grid, {
    cap,
    content,
    async update(offset, size) {
      const data = seededBytes(`${offset} ${size}`, size);
      await updateMutable(grid.gateway, cap, offset, data);
      this.content = spliced(this.content, offset, data);
    },
  });
}

/** By server, the bytes that it was sent and those that were read from it. */
function meter(grid) {
  return grid.orderFor(grid.cap).map((server) => {
    const [counts, inner] = [{ sent: 0, read: 0 }, server.fault];
    server.fault = (method, args, proceed) => {
      if (method === "read") counts.read += args[2].length;
      for (const { writes } of method === "writeMutable" ? args[1].changes.values() : []) {
        for (const { data } of writes) counts.sent += data.length;
      }
      return inner ? inner(method, args, proceed) : proceed();
    };
    return counts;
  });
}

/** Every share is, to the byte, what the encoder that holds a file in memory makes of it. */
async function assertExact(grid) {
  const { gateway, cap } = grid;
  for (const server of grid.servers) server.fault = undefined;
  const { survey, holding, content, salts } = await readMutable(gateway, cap);
  assertSameBytes(content, grid.content);
  const { sequenceNumber, shape } = holding.version;
  const unused = [...salts];
  const key = await signingKeyOf(gateway, survey);
  const source = { ...shape, cap, key, sequenceNumber, content, randomBytes: () => unused.shift() };
  const { shareOf } = await encodeVersion(source);
  assert.equal(holding.distinct, shape.total);
  for (const { server, shareNumber } of holding.shares) {
    const expected = shareOf(shareNumber);
    const address = { kind: "mutable", storageIndex: cap.storageIndex, shareNumber };
    const stored = await server.read(address, 0, new Uint8Array(expected.length + 1));
    assertSameBytes(stored.subarray(0, 59), expected.subarray(0, 59));
    // A signature has a random salt.
    const blocksAt = mdmfOffsetOf(shape, 0);
    assertSameBytes(stored.subarray(blocksAt), expected.subarray(blocksAt));
  }
  assert.equal(gateway.leanSpools.pages.lentBytes, 0);
}

Deno.test("a large MDMF file is streamed, and its shares are those of a held one", async () => {
  await using grid = await start(3 * MIB + 1, { needed: 3, happy: 5, total: 5 });
  await assertExact(grid);
  const sent = [];
  grid.servers[0].fault = (method, args, proceed) => {
    if (method === "writeMutable") sent.push(...args[1].changes.values());
    return proceed();
  };
  await replaceMutable(grid.gateway, grid.cap, grid.content = seededBytes("longer", 14 * MIB + 5));
  assert.deepEqual(sent.map(({ writes }) => writes.map(({ data }) => "pieces" in data)), [[true]]);
  await assertExact(grid);
});

Deno.test("an update moves only the segments that it touches, and the trees", async () => {
  await using grid = await start(16 * SEGMENT - 10);
  const cases = [
    { offset: 5 * SEGMENT + 7, size: 100, touched: 1, read: 1 },
    { offset: 6 * SEGMENT - 1, size: 2, touched: 2, read: 2 },
    { offset: 2 * SEGMENT, size: 3 * SEGMENT, touched: 3, read: 0 },
    { offset: 16 * SEGMENT - 10, size: 10, touched: 1, read: 1 },
    { offset: 16 * SEGMENT, size: 1, touched: 0, read: 0 }, // Past a power of two.
    { offset: 9, size: 0, touched: 0, read: 0 },
  ];
  for (const { offset, size, touched, read } of cases) {
    const counts = meter(grid);
    await grid.update(offset, size);
    for (const { sent } of counts) assert.equal(Math.floor(sent / (SEGMENT / 2)), touched);

    // Shares that lag are raced, so a segment may be read twice over.
    const fetched = counts.reduce((sum, { read }) => sum + read, 0);
    assert.ok(fetched < (2 * read + 0.2) * SEGMENT, `${fetched} bytes were read`);
    await assertExact(grid);
  }
  assert.equal((await checkFile(grid.gateway, grid.cap, { verify: true })).verdict, "healthy");
});

Deno.test("any updates leave the shares that a whole write would", async () => {
  const near = (most) => fc.tuple(fc.nat(most), fc.constantFrom(-1, 0, 1, 70_000));
  const bytes = ([segments, more]) => Math.max(0, segments * 131_073 + more);
  await using grid = await start(0, { needed: 3, happy: 4, total: 4 });
  await fc.assert(
    fc.asyncProperty(near(4), near(5), near(3), async (size, offset, length) => {
      await replaceMutable(grid.gateway, grid.cap, grid.content = seededBytes("old", bytes(size)));
      await grid.update(Math.min(bytes(offset), bytes(size)), bytes(length));
      await assertExact(grid);
    }),
    { seed: 3, numRuns: 30 },
  );
});

Deno.test("an update sends a whole share where one is stale, missing or known to be damaged", async () => {
  await using grid = await start(12 * SEGMENT, SHARES, 5);
  const order = grid.orderFor(grid.cap);
  const wholeOnes = async () => {
    const counts = meter(grid);
    await grid.update(3 * SEGMENT + 1, 9);
    await assertExact(grid);
    return counts.flatMap(({ sent }, i) => sent > 6 * SEGMENT ? [i] : []);
  };
  order[1].isDown = true;
  assert.deepEqual(await wholeOnes(), [4]);
  order[1].isDown = false;
  await grid.gateway.roster.revive();
  assert.deepEqual(await wholeOnes(), [1]);
  assert.deepEqual(await wholeOnes(), []);

  const { shape } = (await readMutable(grid.gateway, grid.cap)).holding.version;
  order[0].fault = flipping(mdmfOffsetOf(shape, 12) + 20 * 32);
  assert.deepEqual(await wholeOnes(), [0]);
  order[2].fault = flipping(mdmfOffsetOf(shape, 8));
  assert.equal((await checkFile(grid.gateway, grid.cap, { verify: true })).verdict, "degraded");
  order[2].fault = undefined;
  assert.deepEqual(await wholeOnes(), [2]);
});

Deno.test("a server that fails during an update has its share made again for another", async () => {
  await using grid = await start(12 * SEGMENT, SHARES, 5);
  grid.orderFor(grid.cap)[3].fault = (method, _, proceed) =>
    method === "writeMutable" ? Promise.reject(new TahoeError("io", "it failed")) : proceed();
  await grid.update(12 * SEGMENT - 5, 5 * SEGMENT);
  await assertExact(grid);
});

Deno.test("an update that is cut off leaves the old version or the new one", async () => {
  for (const [needed, total] of [[2, 4], [3, 4]]) {
    for (let allowed = 0; allowed <= total; allowed++) {
      await using grid = await start(3 * SEGMENT, { needed, happy: total, total });
      const [old, data] = [grid.content, seededBytes("data", 2 * SEGMENT)];
      let writes = 0;
      for (const server of grid.servers) {
        server.fault = (method, _, proceed) =>
          method === "writeMutable" && writes++ >= allowed
            ? Promise.reject(new TahoeError("io", "cut off"))
            : proceed();
      }
      const wanted = await updateMutable(grid.gateway, grid.cap, 2 * SEGMENT + 9, data)
        .then(() => spliced(old, 2 * SEGMENT + 9, data), () => old);
      assertSameBytes(await grid.get(grid.cap, undefined, await grid.addGateway()), wanted);
      for (const server of grid.servers) server.fault = undefined;
      grid.content = wanted;
      await grid.update(1, 1);
      await assertExact(grid);
    }
  }
});

Deno.test("a repair makes a large file's own shares again", async () => {
  await using grid = await start(3 * MIB + 1);
  await grid.update(MIB, 10);
  const [first, second] = grid.orderFor(grid.cap);
  await first.disk.remove(sharesOn(first, grid.cap)[0][0]);
  {
    using file = await second.disk.open(sharesOn(second, grid.cap)[0][0], "update");
    await file.write(MIB, [new Uint8Array(8)]);
  }
  const { before, after } = await checkAndRepair(grid.gateway, grid.cap, { verify: true });
  assert.deepEqual([before.verdict, after.verdict], ["degraded", "healthy"]);
  assert.equal((await readMutable(grid.gateway, grid.cap)).holding.version.sequenceNumber, 2);
  await assertExact(grid);
});

Deno.test("a large thin write is spread without its keys, and a lost one can be given up", async () => {
  await using grid = await start(2 * MIB, SHARES);
  const { gateway, cap, servers } = grid;
  const old = grid.content;
  const takeDown = async (...down) => {
    servers.forEach((server, i) => server.isDown = down.includes(i));
    await gateway.roster.revive();
  };
  await takeDown(0, 1);
  await grid.update(MIB, 10);
  await takeDown(2, 3);
  assert.ok(await acceptLoss(gateway, cap));
  grid.content = old;
  await takeDown();
  const survey = await Survey.take(gateway, verifierOf(cap), "check");
  await publishWithoutKeys(gateway, survey, gateway.ledger.debts.get(cap.storageIndex));
  await assertExact(grid);
  assert.equal((await checkFile(gateway, cap, { verify: true })).verdict, "healthy");
});

Deno.test("shares in step have each segment made once, and do not wait long for one that stalls", async () => {
  const clock = new ManualClock();
  const made = [];
  using cache = new SegmentCache({ segmentSize: MIB }, (segment) => {
    made.push(segment);
    return Promise.resolve({ ciphertext: Uint8Array.of(segment) });
  }, clock);
  const all = Array.from({ length: 30 }, (_, i) => i);
  const reader = () => cache.map({ first: 0, end: 30 }, ([{ ciphertext }]) => ciphertext[0]);
  const slowly = () => Array.fromAsync(reader(), (value) => setImmediate(value));
  assert.deepEqual(await Promise.all([Array.fromAsync(reader()), slowly()]), [all, all]);
  assert.deepEqual(made, all);

  const stalled = reader();
  await stalled.next();
  const other = Array.fromAsync(reader());
  await setImmediate();
  clock.advance(1000);
  assert.deepEqual(await other, all);
  assert.deepEqual(await Array.fromAsync(stalled), all.slice(1));
});

Deno.test("shares too large for the servers are refused before anything changes", async () => {
  await using grid = await start(SEGMENT, SHARES, 5);
  for (const server of grid.gateway.roster.orderFor(grid.cap.storageIndex).slice(0, 2)) {
    server.version = { ...server.version, maxMutableShareSize: MIB };
  }
  const counts = meter(grid);
  await assert.rejects(replaceMutable(grid.gateway, grid.cap, new Uint8Array(2 * MIB)), {
    kind: "too-large",
    message: /takes at most 1048576/,
  });
  assert.deepEqual(counts.map(({ sent }) => sent), [0, 0, 0, 0, 0]);
});

Deno.test("block trees that are kept in groups are those that are built whole", async () => {
  const space = { leanSpools: new SpoolSpace("unused", systemClock), clock: systemClock };
  const shapeOf = (count) => ({ size: 2 * count, segmentSize: 2, needed: 1, total: 2 });
  const segmentsOf = (name) => (i) =>
    Promise.resolve({ salt: new Uint8Array(16), ciphertext: seededBytes(name(i) + i, 2).slice() });
  const stored = (trees, share) => collect(trees.pieces(share), () => {});
  const count = fc.integer({ min: 1, max: 40 });
  await fc.assert(
    fc.asyncProperty(count, fc.nat(40), count, fc.nat(), async (oldCount, at, length, place) => {
      const first = Math.min(at, oldCount);
      const run = { first, end: first + length };
      const shape = shapeOf(Math.max(oldCount, run.end));
      const leafCount = segmentCountOf(shape);
      await using old = new BlockTrees(space, shapeOf(oldCount), 4);
      await old.hash(segmentsOf(() => "old"), { first: 0, end: oldCount });
      await using patched = new BlockTrees(space, shape, 4);
      await patched.hash(segmentsOf(() => "new"), run, old);
      await using whole = new BlockTrees(space, shape);
      const mixed = segmentsOf((i) => i >= first && i < run.end ? "new" : "old");
      await whole.hash(mixed, { first: 0, end: leafCount });

      const leaves = await Promise.all(
        Array.from({ length: leafCount }, (_, i) => whole.leaf(1, i)),
      );
      const tree = buildTree(concat(leaves));
      assert.deepEqual(await stored(patched, 1), tree);
      assert.deepEqual(patched.rootOf(1), hashAt(tree, 0));
      assert.deepEqual(await patched.leaf(1, place % leafCount), leaves[place % leafCount]);

      const check = (bytes) =>
        new StoredTree("hashes", leafCount, hashAt(tree, 0), (at, size) => {
          return Promise.resolve(bytes.subarray(at, at + size));
        }).check(4);
      await check(tree);
      // The root is checked against the signature.
      const damaged = 32 + place % (tree.length - 32);
      if (leafCount > 1) {
        await assert.rejects(check(tree.with(damaged, ~tree[damaged])), { kind: "corrupt" });
      }
    }),
    { seed: 5, numRuns: 100 },
  );
});
