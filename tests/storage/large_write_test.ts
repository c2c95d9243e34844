import assert from "node:assert/strict";
import * as fc from "fast-check";
import { collect, concat } from "../../base/bytes.ts";
import { isKind } from "../../base/errors.ts";
import { MAX_UNSTAGED_SIZE } from "../../node/net/limits.ts";
import { encodeCbor } from "../../node/storage/http/cbor.ts";
import { stageCbor, streamCbor } from "../../node/storage/http/large_write.ts";
import * as messages from "../../node/storage/http/messages.ts";
import { IDENTITY } from "../net/support.ts";
import { waitFor } from "../support/grid.ts";
import { failsWith, pattern, put, Shares, streamed } from "./conformance.ts";
import { openServer } from "./http_support.ts";

const MIB = 2 ** 20;
const all = (pieces) => collect(pieces, () => {});
const whole = (data) => ({ tests: [], writes: [{ offset: 0, data }], newLength: data.length });

async function receive(wire: Uint8Array) {
  let at = 0;
  const body = {
    hasMore: () => at < wire.length,
    read(into) {
      const part = wire.subarray(at, at += into.length);
      into.set(part);
      return into.subarray(0, part.length);
    },
  };
  const { rest, staged } = await stageCbor(body, (_, pieces) => all(pieces), () => {});
  return messages.decodeStagedWrite(rest, staged);
}

Deno.test("a streamed write reads as a held one does, and damage to it is refused", async () => {
  const count = fc.oneof(fc.nat(300), fc.maxSafeNat());
  const bytes = fc.oneof(fc.uint8Array({ maxLength: 300 }), fc.constant(pattern(70_000)));
  const record = (fields) => fc.record(fields, { noNullPrototype: true });
  const few = (item) => fc.array(item, { maxLength: 3 });
  const change = record({
    tests: few(record({ offset: count, size: count, specimen: fc.uint8Array() })),
    writes: few(record({ offset: count, data: bytes })),
    newLength: fc.option(count, { nil: undefined }),
  });
  const writes = record({
    changes: few(fc.tuple(fc.nat(255), change)).map((entries) => new Map(entries)),
    reads: few(record({ offset: count, size: count })),
  });
  await fc.assert(
    fc.asyncProperty(writes, fc.nat(200), fc.nat(255), async (write, place, byte) => {
      const changes = new Map([...write.changes].map(([number, change]) => [number, {
        ...change,
        writes: change.writes.map(({ offset, data }) => ({ offset, data: streamed(data) })),
      }]));
      const body = streamCbor(messages.writeOnWire({ ...write, changes }));
      const wire = await all(body.pieces);
      assert.equal(wire.length, body.length);
      assert.deepEqual(messages.MUTABLE_WRITE.decode(wire), write);
      assert.deepEqual(await receive(wire), write);
      assert.deepEqual(await receive(messages.MUTABLE_WRITE.encode(write)), write);
      const at = place % wire.length;
      await assert.rejects(receive(wire.subarray(0, at)), { kind: "malformed" });
      await receive(wire.with(at, byte)).catch((error) => {
        if (!isKind(error, "malformed", "too-large")) throw error;
      });
    }),
    { seed: 1, numRuns: 150 },
  );
});

Deno.test("a client cannot name staged data twice, or have much else held", async () => {
  const wireOf = (change) =>
    encodeCbor(messages.writeOnWire({ changes: [[0, change]], reads: [] }));
  const writes = [{ offset: 0, data: pattern(5) }, { offset: 5, data: 0 }];
  await failsWith("malformed", receive(wireOf({ tests: [], writes })));
  const tests = [{ offset: 0, size: 1, specimen: new Uint8Array(MAX_UNSTAGED_SIZE) }];
  await failsWith("too-large", receive(wireOf({ tests, writes: [] })));
});

Deno.test("a large write goes to a file as it arrives, and one that is cut off leaves nothing", async () => {
  await using server = await openServer();
  const shares = new Shares(server.storage);
  await shares.change({ 0: put(0, "old") });
  await server.disk.checkpoint();
  const before = server.disk.files();
  async function* pieces() {
    yield pattern(3 * MIB);
    await waitFor("the data to reach the disk", () => {
      const name = server.disk.files().find((name) => name.includes("incoming"));
      return name && Deno.statSync(`${server.disk.directory}/${name}`).size > 2 * MIB;
    });
    assert.equal(await shares.text(0), "old");
    throw new Error("the gateway fails");
  }
  await assert.rejects(shares.change({ 0: whole({ length: 300 * MIB, pieces }) }), /gateway fails/);
  await waitFor("the file to go", () => server.disk.files().length === before.length);
  assert.equal(await shares.text(0), "old");
});

Deno.test("a large write needs room only for its growth, and is refused before its data", async () => {
  await using server = await openServer(IDENTITY, { sizeLimit: 3 * MIB + 1000 });
  const shares = new Shares(server.storage);
  for (const seed of [1, 2]) {
    assert.ok((await shares.change({ 0: whole(streamed(pattern(3 * MIB, seed))) })).success);
    assert.deepEqual(await shares.read("mutable", 0, 0, 4 * MIB), pattern(3 * MIB, seed));
  }
  const { availableSpace } = await server.storage.version();
  assert.equal(availableSpace, 1000 - 472);
  const answered = Promise.withResolvers();
  async function* pieces() {
    yield await answered.promise;
  }
  await failsWith("no-space", shares.change({ 0: whole({ length: 100 * MIB, pieces }) }));
  answered.resolve(concat([]));
  assert.equal((await server.storage.version()).availableSpace, availableSpace);
  assert.equal(server.disk.files().length, 1);
});
