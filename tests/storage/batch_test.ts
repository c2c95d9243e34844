import assert from "node:assert/strict";
import { setImmediate as settle } from "node:timers/promises";
import * as fc from "fast-check";
import { TahoeError } from "../../base/errors.ts";
import { kindOf } from "../../node/net/http/status.ts";
import { CANCEL_GRACE_MILLISECONDS } from "../../node/net/limits.ts";
import { MAX_BATCH_CALLS, MAX_BATCH_SIZE } from "../../node/storage/http/batch.ts";
import { inBatches } from "../../node/storage/http/batch_client.ts";
import { WAIT_MILLISECONDS } from "../../node/storage/http/batch_queue.ts";
import { serveBatch } from "../../node/storage/http/batch_server.ts";
import { decodeCbor, encodeCbor } from "../../node/storage/http/cbor.ts";
import { MemoryDisk } from "../support/memory_disk.ts";
import { failsWith, pattern, put } from "./conformance.ts";
import { fileNumbered, inspect, leaseOf, openInMemory } from "./disk_support.ts";

const noErrors = (level, message) => assert.notEqual(level, "error", message);

/** A client and a store with nothing between them. `hold` keeps batches back, and `spoil` edits answers. */
async function openPair() {
  const store = await openInMemory(new MemoryDisk());
  const pair = { ...store, store, posts: [], alone: [], hold: undefined, spoil: (body) => body };
  const own = {
    takesBatches: true,
    refusalOf: (status, text) => new TahoeError(kindOf(status), text),
    async postBatch(body, signal) {
      pair.posts.push({ count: decodeCbor(body).length, size: body.length, signal });
      await pair.hold;
      return pair.spoil(await serveBatch(store.storage, body, store.clock, noErrors));
    },
  };
  const single = (name) => (...args) => (pair.alone.push(name), store.storage[name](...args));
  const transport = new Proxy(own, { get: (_, name) => own[name] ?? single(name) });
  const storage = inBatches(transport, store.clock);
  return Object.assign(pair, {
    storage,
    file: (n) => fileNumbered(storage, n),
    index: (n) => fileNumbered(storage, n).storageIndex,
    counts: () => pair.posts.map(({ count }) => count),
  });
}

Deno.test("a lone call leaves at once, and those behind it leave together", async () => {
  await using pair = await openPair();
  const { file, counts, clock } = pair;
  assert.deepEqual(await file(1).list("immutable"), []);
  const gate = Promise.withResolvers();
  pair.hold = gate.promise;
  const calls = [];
  for (let i = 0; i < 4; i++) await settle(calls.push(file(i).list("immutable")));
  assert.deepEqual(counts(), [1, 1]);
  await settle(calls.push(file(1).addLease()));
  assert.deepEqual(counts(), [1, 1, 1], "a change waits for no query");
  clock.advance(WAIT_MILLISECONDS);
  assert.deepEqual(counts(), [1, 1, 1, 3]);
  for (let i = 0; i < 2; i++) await settle(calls.push(file(i).list("immutable")));
  gate.resolve();
  await Promise.all(calls);
  assert.deepEqual([counts(), pair.alone, clock.pendingTimers], [[1, 1, 1, 3, 2], [], 0]);
});

Deno.test("many calls are split by count and by size, and each gets its own answer", async () => {
  await using pair = await openPair();
  const { storage, index, file } = pair;
  const numbers = Array.from({ length: 200 }, (_, i) => i);
  const contentOf = (n) => pattern(n < 20 ? 30_000 : 100, n + 1);
  const offers = numbers.map((n) => storage.offer(index(n), n, contentOf(n), leaseOf(1)));
  assert.deepEqual(new Set(await Promise.all(offers)), new Set([true]));
  const read = (n, share) => file(n).read("immutable", share, 0, contentOf(n).length);
  await Promise.all(numbers.flatMap((n) => [
    read(n, n).then((found) => assert.deepEqual(found, contentOf(n))),
    failsWith("not-found", read(n, n + 1)),
  ]));
  assert.equal(Math.max(...pair.counts()), MAX_BATCH_CALLS);
  assert.ok(pair.posts.length < 20 && pair.posts.every(({ size }) => size < 1.1 * MAX_BATCH_SIZE));
  assert.deepEqual(pair.alone, []);
});

Deno.test("a listing says that it has renewed a lease only if it has", async () => {
  await using pair = await openPair();
  const { storage, index, file, store } = pair;
  const list = (n) => storage.listImmutable(index(n), undefined, { lease: leaseOf(2) });
  await file(1).upload(0, pattern(10));
  assert.deepEqual(await list(2), { held: [], damaged: [] });
  const { disk } = store.storage.tree;
  disk.intercept = ({ name }) => {
    if (name === "sync") throw Object.assign(new Error("simulated"), { code: "EIO" });
  };
  assert.deepEqual(await list(1), { held: [0], damaged: [] });
  disk.intercept = undefined;
  assert.deepEqual(await list(1), { held: [0], damaged: [], isLeased: true });
  assert.equal((await inspect(disk.afterPowerLoss(), store.pathOf(file(1), 0))).leases.length, 2);
});

Deno.test("a listing brings the shares that fit whole, and only names the others", async () => {
  await using pair = await openPair();
  for (const [n, size] of [300, 900, 200, 10].entries()) {
    await pair.file(1).upload(n, pattern(size));
  }
  const list = (contentSize) =>
    pair.storage.listImmutable(pair.index(1), undefined, { contentSize });
  const contents = new Map([[0, pattern(300)], [2, pattern(200)]]);
  assert.deepEqual(await list(500), { held: [0, 1, 2, 3], damaged: [], contents });
  await failsWith("too-large", list(2 ** 20));
});

Deno.test("a call that waits holds up its batch only briefly, and is then made alone", async () => {
  await using pair = await openPair();
  const { file, index, store, clock } = pair;
  await file(1).upload(3, pattern(10));
  const gate = Promise.withResolvers();
  store.storage.inspect(index(1), () => gate.promise);
  const [slow, quick] = [file(1).list("immutable"), file(2).list("immutable")];
  await settle();
  clock.advance(500);
  assert.deepEqual(await quick, []);
  gate.resolve();
  assert.deepEqual([await slow, pair.alone.at(-1)], [[3], "listImmutable"]);
});

Deno.test("heads that would overfill an answer are fetched alone", async () => {
  await using pair = await openPair();
  const shares = Object.fromEntries(
    Array.from({ length: 200 }, (_, n) => [n, put(0, pattern(8000))]),
  );
  await pair.file(1).change(shares);
  const all = await Promise.all([0, 1].map(() => pair.storage.readHeads(pair.index(1), 8000)));
  assert.deepEqual(all.map(({ size }) => size), [200, 200]);
  assert.deepEqual(pair.alone, ["writeMutable", "readHeads"]);
});

Deno.test("a cancelled call spares the others, and a batch that nobody wants is ended", async () => {
  await using pair = await openPair();
  const { storage, index, clock, posts } = pair;
  pair.hold = new Promise(() => {});
  const stops = [0, 1, 2].map(() => new AbortController());
  const list = (n) => storage.listImmutable(index(n), stops[n].signal).catch(({ name }) => name);
  const calls = [list(0), list(1)];
  await settle();
  calls.push(list(2));
  for (const [n, isEnded] of [[2, false], [0, false], [1, true]]) {
    stops[n].abort();
    assert.equal(await calls[n], "AbortError");
    clock.advance(CANCEL_GRACE_MILLISECONDS);
    assert.deepEqual([pair.counts(), posts[0].signal.aborted], [[2], isEnded]);
  }
});

Deno.test("any batch and any answer to one gives a result or a clear error", async () => {
  await using pair = await openPair();
  const { storage, index, file, store } = pair;
  await file(1).upload(0, pattern(100));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(0, 1, 200, 300, 404, 2 ** 32, 2 ** 52, true, null, "immutable", "mutable"),
      fc.constantFrom(0, 16, 32, 5000).map((length) => pattern(length)),
      fc.array(tie("value"), { maxLength: 4 }),
    ),
  }));
  const clear = (error) => assert.ok(error instanceof TahoeError, error);
  const name = fc.constantFrom("list", "heads", "read", "offer", "lease", "other");
  const call = fc.tuple(name, fc.array(value, { maxLength: 5 }))
    .map(([name, args]) => [name, index(1), ...args]);
  const requests = fc.asyncProperty(
    fc.oneof(fc.array(fc.oneof(call, call, value)), value),
    (calls) =>
      serveBatch(store.storage, encodeCbor(calls), store.clock, noErrors).then((answer) => {
        assert.equal(decodeCbor(answer).length, calls.length);
      }, clear),
  );
  await fc.assert(requests, { seed: 1, numRuns: 300 });

  const answers = fc.asyncProperty(
    fc.oneof(value.map((one) => [[200, one]]), value),
    async (lie) => {
      pair.spoil = () => encodeCbor(lie);
      await storage.listImmutable(index(1)).catch(clear);
      await storage.readHeads(index(1), 100).catch(clear);
      await file(1).read("immutable", 0, 0, 20).catch(clear);
      await storage.offer(index(1), 0, pattern(1), leaseOf(1)).catch(clear);
    },
  );
  await fc.assert(answers, { seed: 1, numRuns: 300 });
});
