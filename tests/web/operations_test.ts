import assert from "node:assert/strict";
import { Arguments } from "../../node/fronts/web/http/arguments.ts";
import { MAX_OPERATIONS } from "../../node/fronts/web/http/limits.ts";
import { Operations } from "../../node/fronts/web/api/operations.ts";
import { parseFields } from "../../node/fronts/web/http/url.ts";
import { ManualClock } from "../support/manual_clock.ts";

const DAY = 86_400_000;
const GONE = { kind: "not-found" };

function table() {
  const clock = new ManualClock();
  const operations = new Operations(clock);
  const start = (query: string) => {
    const { promise, resolve, reject } = Promise.withResolvers();
    const control = {
      signal: undefined,
      finish: () => (resolve(), new Promise((done) => setTimeout(done))),
    };
    operations.start(new Arguments(parseFields(query)), {
      run(signal) {
        (control.signal = signal).onabort = reject;
        return promise;
      },
      report: (isFinished) => new Response(null, { status: isFinished ? 200 : 202 }),
    });
    return control;
  };
  const ask = (path: string, method = "GET") =>
    operations.answer(new Request(`http://h/operations/${path}`, { method })).status;
  return { clock, start, ask, [Symbol.asyncDispose]: () => operations[Symbol.asyncDispose]() };
}

Deno.test("handles last as long as promised", async () => {
  await using t = table();
  const all = ["seen", "unseen", "once"].map((handle) => t.start(`ophandle=${handle}`));
  const brief = t.start("ophandle=brief&retain-for=60");
  t.clock.advance(9 * DAY);
  assert.equal(t.ask("once?release-after-complete=true"), 202);
  assert.throws(() => t.ask("brief"), GONE);
  assert.ok(brief.signal.aborted);
  await Promise.all(all.map(({ finish }) => finish()));
  assert.equal(t.ask("once?release-after-complete=true"), 200);
  assert.throws(() => t.ask("once"), GONE);
  t.clock.advance(2 * DAY);
  assert.equal(t.ask("seen"), 200);
  t.clock.advance(DAY);
  assert.throws(() => t.ask("seen"), GONE);
  t.clock.advance(DAY);
  assert.throws(() => t.ask("unseen"), GONE);
});

Deno.test("the table is bounded, and work that loses its handle stops", async () => {
  await using t = table();
  const all = Array.from({ length: MAX_OPERATIONS }, (_, i) => t.start(`ophandle=${i}`));
  assert.throws(() => t.start("ophandle=more"), /running already/);
  await all[7].finish();
  t.start("ophandle=more");
  assert.throws(() => t.ask("7"), GONE);
  t.start("ophandle=0");
  t.ask("1?t=cancel", "POST");
  t.ask("2?t=cancel");
  assert.deepEqual(all.slice(0, 3).map(({ signal }) => signal.aborted), [true, true, false]);
});
