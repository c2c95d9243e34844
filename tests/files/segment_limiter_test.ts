import assert from "node:assert/strict";
import { setImmediate as tick, setTimeout as sleep } from "node:timers/promises";
import { totalLength } from "../../base/bytes.ts";
import {
  MAX_SEGMENTS_SIZE,
  SEGMENT_HOLD_MILLISECONDS,
  SegmentLimiter,
} from "../../node/files/segment_limiter.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

const SEGMENT = 2 ** 20 - 1;
const AT_ONCE = Math.ceil(MAX_SEGMENTS_SIZE / SEGMENT);

Deno.test("segments are admitted in turn, and one that stalls gives up its room", async () => {
  const clock = new ManualClock();
  const segmentLimiter = new SegmentLimiter(clock);
  const entered = [];
  for (let i = 0; i < 3 * AT_ONCE; i++) {
    segmentLimiter.acquire({ size: SEGMENT }).then((leave) => entered.push({ i, leave }));
  }
  await segmentLimiter.acquire({ size: 1000 });
  const controller = new AbortController();
  const cancelled = segmentLimiter.acquire({ size: SEGMENT, signal: controller.signal });
  controller.abort();
  await assert.rejects(cancelled, { name: "AbortError" });
  await tick();
  assert.equal(entered.length, AT_ONCE);
  entered[0].leave();
  entered[0].leave();
  await tick();
  assert.equal(entered.length, AT_ONCE + 1);
  clock.advance(SEGMENT_HOLD_MILLISECONDS);
  await tick();
  assert.deepEqual(entered.map(({ i }) => i), [...Array(2 * AT_ONCE + 1).keys()]);
});

Deno.test("a crowd of transfers takes turns, and leaves no room or buffer taken", async () => {
  await using grid = await LocalGrid.start(3, { happy: 3, total: 3, maxSegmentSize: SEGMENT });
  // With a clock that stands still, room that is never released would stop the crowd.
  const { buffers } = Object.assign(grid.gateway, {
    segmentLimiter: new SegmentLimiter(new ManualClock()),
  });
  buffers.hasRoomFor = () => false;
  let [moving, peak] = [0, 0];
  grid.servers[0].fault = async (method, [, parts, into], proceed) => {
    const size = method === "write" ? totalLength(parts) : method === "read" ? into.length : 0;
    if (size < SEGMENT / 3) return await proceed();
    peak = Math.max(peak, ++moving);
    await sleep(20);
    return await proceed().finally(() => moving--);
  };
  const files = Array.from({ length: 2 * AT_ONCE }, (_, i) => seededBytes(`${i}`, 2 * SEGMENT));
  await Promise.all(files.map(async (file) => {
    assertSameBytes(await grid.get(await grid.put(file)), file);
  }));
  assert(peak > 1 && peak <= AT_ONCE, `${peak} blocks moved at once`);
  assert.equal(buffers.lentBytes, 0);

  for (const server of grid.servers) {
    server.fault = (method, _, proceed) =>
      method === "write" ? Promise.reject(new Error("no")) : proceed();
  }
  await Promise.all(files.map((file) => assert.rejects(grid.put(file.subarray(1)))));
});
