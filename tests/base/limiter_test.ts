import assert from "node:assert/strict";
import { setImmediate as tick } from "node:timers/promises";
import { forEachAtOnce, Limiter } from "../../base/limiter.ts";

Deno.test("a limiter admits in order, the urgent first and one of them beyond its capacity", async () => {
  const limiter = new Limiter(1);
  const admitted = new Map();
  for (const name of ["a", "b", "c", "URGENT", "SECOND", "THIRD"]) {
    limiter.acquire({ isUrgent: name.length > 1 }).then((release) => admitted.set(name, release));
  }
  const afterReleasing = async (...names) => {
    for (const name of names) admitted.get(name)();
    await tick();
    return [...admitted.keys()].join(" ");
  };
  assert.equal(await afterReleasing(), "a URGENT");
  assert.equal(await afterReleasing("a", "a"), "a URGENT SECOND");
  assert.equal(await afterReleasing("URGENT", "SECOND"), "a URGENT SECOND THIRD");
  assert.equal(await afterReleasing("THIRD"), "a URGENT SECOND THIRD b");
});

Deno.test("what fails, is aborted or is rejected keeps no room", async () => {
  const limiter = new Limiter(1);
  await assert.rejects(limiter.run(() => Promise.reject(new Error("failed"))), /failed/);
  const release = limiter.tryAcquire();
  const stop = new AbortController();
  const [aborted, rejected] = [limiter.acquire({ signal: stop.signal }), limiter.acquire()];
  stop.abort();
  await assert.rejects(aborted, { name: "AbortError" });
  limiter.rejectWaiting(new Error("closed"));
  await assert.rejects(rejected, /closed/);
  release();
  assert(limiter.tryAcquire());
  assert.equal(limiter.tryAcquire(), undefined);
});

Deno.test("forEachAtOnce takes no item after a failure, and waits for those under way", async () => {
  const events = [];
  async function* items() {
    try {
      for (let item = 0;; item++) yield item;
    } finally {
      events.push("closed");
    }
  }
  const all = forEachAtOnce(items(), 3, async (item, signal) => {
    await tick();
    if (item === 0) throw new Error("first");
    await tick();
    events.push(`${item} ${signal.aborted}`);
    throw new Error("later");
  });
  await assert.rejects(all, /first/);
  assert.deepEqual(events, ["1 true", "2 true", "closed"]);
});
