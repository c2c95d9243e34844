import assert from "node:assert/strict";
import { systemClock } from "../../base/clock.ts";
import { formatCap } from "../../core/caps.ts";
import { encodeSegment, paritySizeOf } from "../../core/chk/segment.ts";
import { EncoderThreads } from "../../node/files/encoder_threads.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { waitFor } from "../support/grid.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

const MIB = 2 ** 20;
const CIPHERTEXT = seededBytes("segment", MIB + 1);

function segmentOf(length = MIB) {
  const parity = new Uint8Array(paritySizeOf(length, 3, 10));
  return { needed: 3, total: 10, ciphertext: CIPHERTEXT.slice(0, length), parity };
}

async function start(threads, count) {
  for (let i = 0; i < 8 * count; i++) await threads.encode(segmentOf());
  await waitFor("the threads", () => threads.depth === 1 + 2 * count);
}

Deno.test("threads start with the work, take buffers without a copy, and end when it does", async () => {
  const clock = new ManualClock();
  using threads = new EncoderThreads(3, clock, assert.fail);
  const first = segmentOf();
  await threads.encode(first);
  assert.deepEqual([first.parity.buffer.detached, threads.depth], [false, 1]);

  await start(threads, 2);
  const lengths = [MIB + 1, MIB, 200_000, MIB - 1, 131_072];
  const segments = lengths.map(segmentOf);
  const encoding = Promise.all(segments.map((segment) => threads.encode(segment)));
  assert.ok(segments.every((one) => one.ciphertext.buffer.detached && one.parity.buffer.detached));
  for (const [i, encoded] of (await encoding).entries()) {
    const expected = encodeSegment(segmentOf(lengths[i]));
    for (const part of ["ciphertext", "parity", "hashes"]) {
      assertSameBytes(encoded[part], expected[part]);
    }
  }
  clock.advance(30_000);
  assert.deepEqual([threads.depth, clock.pendingTimers], [1, 0]);
});

Deno.test("a thread that fails ends its own work, and the rest is done without it", async () => {
  const logged = [];
  using threads = new EncoderThreads(2, new ManualClock(), (_, message) => logged.push(message));
  await start(threads, 1);
  await assert.rejects(threads.encode({ ...segmentOf(), total: 300 }), { kind: "io" });
  assert.match(logged.join(), /encoding on one core/);
  assertSameBytes((await threads.encode(segmentOf())).hashes, encodeSegment(segmentOf()).hashes);
});

Deno.test("an upload gives the same cap with threads, and returns its buffers if it is stopped", async () => {
  const client = { needed: 2, happy: 1, total: 3, maxSegmentSize: 128 * 1024 };
  await using grid = await LocalGrid.start(3, client);
  const gateway = await grid.addGateway(client, { cores: 3 }, systemClock);
  await start(gateway.encoders, 2);
  const content = seededBytes("threads", 3 * MIB + 5);

  const stop = new AbortController();
  const encode = gateway.encoders.encode.bind(gateway.encoders);
  let count = 0;
  gateway.encoders.encode = (segment) => (++count === 7 && stop.abort(), encode(segment));
  await assert.rejects(uploadImmutable(gateway, [content], stop.signal), { name: "AbortError" });
  assert.equal(gateway.buffers.lentBytes, 0);

  const cap = await uploadImmutable(gateway, [content]);
  assertSameBytes(await grid.get(cap), content);
  assert.equal(formatCap(await grid.put(content)), formatCap(cap));
  assert.equal(gateway.buffers.lentBytes, 0);
});
