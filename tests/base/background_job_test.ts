import assert from "node:assert/strict";
import { setImmediate as tick } from "node:timers/promises";
import { BackgroundJob } from "../../base/background_job.ts";
import { sleep } from "../../base/clock.ts";
import { ManualClock } from "../support/manual_clock.ts";

function jobOf(parts) {
  const [clock, lines] = [new ManualClock(), []];
  const log = (level, message) => lines.push(`${level}: ${message}`);
  const job = Object.assign(new BackgroundJob("the job", { clock, log }), parts).start();
  const after = async (milliseconds) => (clock.advance(milliseconds), await tick(), job.status);
  return { job, clock, lines, after };
}

Deno.test("a job runs when it is due, outlasts a failure, and is stopped in silence", async () => {
  const { job, clock, lines, after } = jobOf({
    nextDelay: (lastRunFailed) => lastRunFailed ? 500 : 100,
    run: (signal) => sleep(clock, 10, signal).then(() => Promise.reject(new Error("no luck"))),
    progress: () => 0.5,
  });
  const start = clock.now();
  assert.deepEqual(await after(99), { isRunning: false, dueAt: start + 100, progress: 0.5 });
  assert.deepEqual(await after(1), { isRunning: true, progress: 0.5 });
  assert.equal((await after(10)).dueAt, start + 610);
  assert((await after(500)).isRunning);
  await job.stop();
  assert.deepEqual([job.status.isRunning, clock.pendingTimers], [false, 0]);
  assert.deepEqual(lines, ["error: the job stopped short: no luck"]);
});

Deno.test("an idle job sets no timer, and misses no call to wake", async () => {
  let runs = 0;
  const { job, clock, after } = jobOf({
    nextDelay: () => Infinity,
    run: () => Promise.resolve(++runs === 1 && job.wake()),
  });
  assert.deepEqual([(await after(0)).dueAt, clock.pendingTimers, runs], [undefined, 0, 0]);
  job.wake();
  await after(0);
  await job.stop();
  assert.equal(runs, 2);
});
