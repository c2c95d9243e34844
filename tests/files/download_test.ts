import assert from "node:assert/strict";
import * as fc from "fast-check";
import { sleep } from "../../base/clock.ts";
import { verifierOf } from "../../core/caps.ts";
import { Encoder, shareSizeOf } from "../../core/chk/encoder.ts";
import { layoutOf } from "../../core/chk/layout.ts";
import { shapeOf } from "../../core/chk/shape.ts";
import { readImmutable } from "../../node/files/immutable/download.ts";
import { MAX_EVENTS } from "../../node/transfers/download.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { waitFor } from "../support/grid.ts";
import { flipping, hanging, LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

const CONTENT = seededBytes("download", 20_000);
const SHAPE = shapeOf(CONTENT.length, { needed: 3, total: 10, maxSegmentSize: 3000 });
const blockAt = (segment) => layoutOf(SHAPE).blocks + segment * 1000;
const lastRecord = (grid) => [...grid.gateway.history.of("download").values()].at(-1);

Deno.test("any range reads back, whatever segment size the reader expects", async () => {
  await using grid = await LocalGrid.start(10, { maxSegmentSize: 700 });
  const content = seededBytes("ranges", 300_001);
  const cap = await grid.put(content);
  for (const maxSegmentSize of [700, 2 ** 20]) {
    grid.gateway = await grid.addGateway({ maxSegmentSize });
    const ranges = fc.asyncProperty(fc.nat(content.length), fc.nat(5000), async (offset, most) => {
      const expected = content.subarray(offset, offset + most);
      assertSameBytes(await grid.get(cap, { offset, size: expected.length }), expected);
    });
    await fc.assert(ranges, { seed: 1, numRuns: 25 });
  }
  assertSameBytes(await grid.get(cap), content);
  const { segments, requests } = lastRecord(grid);
  assert.deepEqual([segments.items.length, segments.omitted], [MAX_EVENTS, 428 - MAX_EVENTS]);
  assert.deepEqual([segments.items[0].segment, segments.items.at(-1).segment], [0, 427]);
  assert(requests.items.length <= MAX_EVENTS);
});

Deno.test("a download records its queries, read, segments and requests", async () => {
  await using grid = await LocalGrid.start(10);
  await grid.get(await grid.put(CONTENT), { offset: 2500, size: 4000 });
  const { queries, reads, segments, requests, status } = lastRecord(grid);
  assert.equal(status, "Finished");
  assert(queries.items.filter((query) => query.shareNumbers?.length === 1).length >= 3);
  assert.partialDeepStrictEqual(reads.items, [{ offset: 2500, length: 4000, delivered: 4000 }]);
  assert.deepEqual(segments.items.map(({ offset }) => offset), [0, 3000, 6000]);
  assert(segments.items.every((event) => event.decodeTime >= 0 && event.end >= event.start));
  assert(requests.items.filter((request) => request.received > 0).length >= 3);
});

Deno.test("three servers are enough, and two are a clear error", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await grid.put(CONTENT);
  const order = grid.orderFor(cap);
  for (const server of order.slice(0, 7)) server.isDown = true;
  assertSameBytes(await grid.get(cap), CONTENT);
  order[7].isDown = true;
  await assert.rejects(grid.get(cap), {
    kind: "unrecoverable",
    message: "NotEnoughSharesError: found 2 good shares, and the file needs 3",
    hint: "2 of 10 servers are connected",
  });
  order[0].isDown = false;
  assertSameBytes(await grid.get(cap), CONTENT);
  await assert.rejects(grid.get({ ...cap, storageIndex: new Uint8Array(16) }), /NoSharesError/);
  await assert.rejects(grid.get(verifierOf(cap)), { kind: "forbidden" });
});

Deno.test("no flipped bit anywhere in a share reaches the reader", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await grid.put(CONTENT);
  const order = grid.orderFor(cap);
  const positions = fc.oneof(fc.nat(36), fc.nat(shareSizeOf(SHAPE) - 1));
  const property = fc.asyncProperty(positions, async (position) => {
    order.forEach((server, i) => server.fault = i < 7 ? flipping(position) : undefined);
    assertSameBytes(await grid.get(cap), CONTENT);
    for (const server of order) server.fault = flipping(position);
    await grid.get(cap).then(
      (bytes) => assertSameBytes(bytes, CONTENT), // Some bytes of a share are never used.
      (error) => assert.equal(error.kind, "unrecoverable"),
    );
  });
  await fc.assert(property, { seed: 2, numRuns: 120 });
});

Deno.test("a file survives when every share is damaged in a different segment", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await grid.put(CONTENT);
  grid.orderFor(cap).forEach((server, i) => server.fault = flipping(blockAt(i % 5)));
  assertSameBytes(await grid.get(cap), CONTENT);
  assert.match(grid.logged.join("\n"), /share \d of \w+ on server server\d is corrupt: block \d/);
  assert(grid.servers.some((server) => server.calls.includes("adviseCorrupt")));
});

Deno.test("with every share damaged part-way, only the good start is released", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await grid.put(CONTENT);
  for (const server of grid.servers) server.fault = flipping(blockAt(4));
  let released = 0;
  await assert.rejects(async () => {
    for await (const chunk of readImmutable(grid.gateway, cap, { offset: 0, size: cap.size })) {
      assertSameBytes(chunk, CONTENT.subarray(released, released += chunk.length));
    }
  }, { kind: "unrecoverable", hint: /10 of the shares are damaged/ });
  assert.equal(released, 12_000);
});

Deno.test("shares that an uploader made inconsistent cannot give two different files", async () => {
  await using grid = await LocalGrid.start(10);
  const original = Object.getOwnPropertyDescriptor(Encoder.prototype, "encode");
  // The parity blocks share one buffer here, so they are hashed faithfully but are wrong.
  Encoder.prototype.encode = function (ciphertext, scratch) {
    const overlapping = { subarray: (start, end) => scratch.subarray(0, end - start) };
    return original.value.call(this, ciphertext, overlapping);
  };
  const cap = await grid.put(CONTENT)
    .finally(() => Object.defineProperty(Encoder.prototype, "encode", original));
  for (const server of grid.orderFor(cap).slice(0, 7)) server.isDown = true;
  await assert.rejects(grid.get(cap), { message: "segment 0 of the file fails its check" });
});

Deno.test("a cap that disagrees with its shares is an error, not a different file", async () => {
  await using grid = await LocalGrid.start(10);
  const cap = await grid.put(CONTENT);
  await assert.rejects(grid.get({ ...cap, size: 19_999 }), { hint: /gives size as 20000/ });
});

Deno.test("a download moves past servers that hang or die part-way", async () => {
  await using grid = await LocalGrid.start(10, { maxSegmentSize: 120_000 });
  const content = seededBytes("long", 3_000_000);
  const cap = await grid.put(content);
  let received = 0;
  for await (const chunk of readImmutable(grid.gateway, cap, { offset: 0, size: cap.size })) {
    if (received === 0) {
      const [slow, dead] = grid.servers.filter((server) => server.calls.includes("read"));
      slow.fault = hanging("read");
      dead.isDown = true;
    }
    assertSameBytes(chunk, content.subarray(received, received += chunk.length));
  }
  assert.equal(received, content.length);
  const totals = [...lastRecord(grid).totals.values()];
  assert(totals.some(({ overtaken }) => overtaken > 0) && totals.some((t) => t.failures > 0));
});

Deno.test("a long read does not wait for a server that hangs from the start", async () => {
  await using grid = await LocalGrid.start(4, { happy: 4, total: 4, maxSegmentSize: 2 ** 20 });
  const content = seededBytes("long", 8 * 2 ** 20);
  const cap = await grid.put(content);
  grid.orderFor(cap)[0].fault = hanging("read");
  // This gateway's clock stands still, so no request is ever overdue.
  const patient = await grid.addGateway({}, { clock: new ManualClock() });
  assertSameBytes(await grid.get(cap, undefined, patient), content);
});

Deno.test("a far server that stalls costs two round trips, and few blocks", async () => {
  await using grid = await LocalGrid.start(5, { happy: 5, total: 5, maxSegmentSize: 2 ** 20 });
  const content = seededBytes("far", 32 * 2 ** 20);
  const cap = await grid.put(content);
  const clock = new ManualClock();
  const gateway = await grid.addGateway({ maxSegmentSize: 2 ** 20 }, { clock });
  const download = async (stallsAt: number) => {
    let [stalled, blocks, isDone] = [undefined, 0, false];
    const [earlier, later] = [[], new Set()];
    for (const server of grid.servers) {
      server.fault = async (method, [, offset, into, signal], proceed) => {
        if (method !== "read") return proceed();
        if (offset >= stallsAt && into.length > 100_000) stalled ??= server;
        if (into.length > 100_000) blocks++;
        if (!stalled) earlier.push(server);
        else if (into.length > 100_000) later.add(server);
        await sleep(clock, server === stalled ? 5000 : 100, signal);
        return proceed();
      };
    }
    const start = clock.monotonic();
    const reading = grid.get(cap, undefined, gateway).finally(() => isDone = true);
    // Time passes only while the download waits for servers and for nothing else.
    while (!isDone) {
      await new Promise((resolve) => setTimeout(resolve));
      const { reads: { items: [read] }, segments: { items } } = [
        ...gateway.history.of("download").values(),
      ].at(-1);
      const next = items[Math.ceil(read.delivered / items[0]?.length)];
      if (items.length === 0 || (next && next.end === undefined)) clock.advance(10);
    }
    assertSameBytes(await reading, content);
    const readsBefore = [...later].map((server) => earlier.filter((it) => it === server).length);
    return { took: clock.monotonic() - start, blocks, readsBefore };
  };
  const [even, late] = [await download(Infinity), await download(7 * 2 ** 20)];
  assert.equal(even.blocks, 3 * 32 + 1);
  assert(late.took > even.took && late.took <= even.took + 200, `${late.took}, ${even.took}`);
  assert(late.blocks <= even.blocks + 8);
  assert.deepEqual(late.readsBefore.map((count) => count >= 8), [true, true, true, true]);
});

Deno.test("looking for a spare does not use up the redial that a bad block needs", async () => {
  await using grid = await LocalGrid.start(4, { happy: 4, total: 4, maxSegmentSize: 2 ** 20 });
  const content = seededBytes("long", 8 * 2 ** 20);
  const cap = await grid.put(content);
  const [damaged, away] = grid.servers;
  damaged.fault = flipping(2 * 2 ** 20);
  away.isDown = true;
  const gateway = await grid.addGateway({}, {}, new ManualClock());
  const chunks = [];
  for await (const chunk of readImmutable(gateway, cap, { offset: 0, size: cap.size })) {
    away.isDown = false;
    chunks.push(chunk);
  }
  assertSameBytes(Buffer.concat(chunks), content);
});

Deno.test("a reader that leaves frees every buffer", async () => {
  await using grid = await LocalGrid.start(10, { maxSegmentSize: 120_000 });
  const cap = await grid.put(seededBytes("long", 3_000_000));
  let chunks = 0;
  for await (const _ of readImmutable(grid.gateway, cap, { offset: 0, size: cap.size })) {
    if (++chunks === 3) break;
  }
  await waitFor(
    "the buffers",
    () => grid.gateway.buffers.lentBytes === 0 && !lastRecord(grid).isActive,
  );
  assert.equal(lastRecord(grid).status, "Cancelled");
});
