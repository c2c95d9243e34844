import assert from "node:assert/strict";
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
