import assert from "node:assert/strict";
import { sleep } from "../../base/clock.ts";
import { gather } from "../../node/files/gather.ts";
import { ManualClock } from "../support/manual_clock.ts";

Deno.test("when spares and laggards answer at one moment, the surplus is released", async () => {
  const clock = new ManualClock();
  const answer = Promise.withResolvers();
  const candidates = [0, 1, 2, 3].map((shareNumber) => ({ shareNumber, server: {}, penalty: 0 }));
  const released = [];
  const gathering = gather({
    supply: { candidates, more: () => Promise.resolve(false), overtaken() {} },
    needed: 2,
    clock,
    signal: new AbortController().signal,
    attempt: ({ shareNumber }) => answer.promise.then(() => shareNumber),
    release: (result) => released.push(result),
  });
  clock.advance(1000);
  answer.resolve();
  assert.deepEqual([[...(await gathering).keys()], released], [[0, 1], [2, 3]]);
});

/** Gathers two of four shares, segment after segment. Each answers in the time that it is given. */
function segmentsFrom(leeway?: number) {
  const clock = new ManualClock();
  const candidates = [0, 1, 2, 3].map((shareNumber) => ({ shareNumber, server: {}, penalty: 0 }));
  const supply = { candidates, leeway, more: () => Promise.resolve(false), overtaken() {} };
  return async (...times: number[]) => {
    const [start, asked] = [clock.monotonic(), []];
    let took;
    gather({
      supply,
      needed: 2,
      clock,
      signal: new AbortController().signal,
      attempt({ shareNumber }, signal) {
        asked.push(shareNumber);
        return sleep(clock, times[shareNumber], signal);
      },
    }).then(() => took = clock.monotonic() - start);
    while (took === undefined) {
      clock.advance(10);
      for (let turn = 0; turn < 20; turn++) await null;
    }
    return { asked, took };
  };
}

Deno.test("a share that turns slow is replaced after its leeway, and stays out", async () => {
  for (const [leeway, took] of [[0.5, 250], [undefined, 500]]) {
    const segment = segmentsFrom(leeway);
    await segment(100, 100);
    assert.deepEqual(await segment(100, 2000, 100), { asked: [0, 1, 2], took });
    assert.deepEqual(await segment(100, 2000, 100), { asked: [0, 2], took: 100 });
  }
});

Deno.test("no spare is asked for a share that is always slower, or when all slow down", async () => {
  const segment = segmentsFrom(0.5);
  for (const times of [[100, 300], [100, 300], [100, 350], [900, 900]]) {
    assert.deepEqual((await segment(...times)).asked, [0, 1]);
  }
});

Deno.test("on an uneven line, false alarms soon stop", async () => {
  const segment = segmentsFrom(0.5);
  const counts = [];
  for (let round = 0; round < 4; round++) {
    for (let i = 0; i < 6; i++) await segment(100, 100);
    counts.push((await segment(100, 220, 100)).asked.length);
  }
  assert.deepEqual(counts, [3, 3, 2, 2]);
});
