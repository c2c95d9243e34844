// Stalls a write and a read. It is a program because it measures memory, which test files share.

import assert from "node:assert/strict";
import { ALLOCATED } from "../../node/storage/http/messages.ts";
import { eventually, stoppedTime } from "../limits/support.ts";
import { NEVER, ok, openMock } from "./http_mock.ts";

const STALL_MILLISECONDS = 700;
const STEP_MILLISECONDS = 100;

using time = stoppedTime();
const allocated = ok(ALLOCATED.encode({ alreadyHave: [], allocated: [0] }));
using mock = openMock((_, index) => index === 0 ? allocated : NEVER, STALL_MILLISECONDS);
const writer = await mock.shares.writer(0, 2 ** 30);

const before = Deno.memoryUsage().rss;
const stalled = { kind: "unreachable", message: /nothing moved/ };
let isOver = false;
const failures = Promise.all([
  assert.rejects(writer.write(0, Array(512).fill(new Uint8Array(2 ** 20))), stalled),
  assert.rejects(mock.storage.version(), stalled),
]).finally(() => isOver = true);

await eventually("both requests", () => mock.targets.length === 3);
await eventually("both to be given up", async () => {
  const growth = Deno.memoryUsage().rss - before;
  assert.ok(growth < 2 ** 27, `the unsent bytes piled up: ${growth}`);
  await time.pass(STEP_MILLISECONDS);
  return isOver;
});
await failures;
