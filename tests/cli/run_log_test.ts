import assert from "node:assert/strict";
import { MAX_BACKLOG, RunLog } from "../../cli/daemon/run_log.ts";
import { textOf } from "../../base/bytes.ts";

function recorder(gate?: Promise<void>) {
  return {
    text: "",
    async write(bytes: Uint8Array) {
      await gate;
      this.text += textOf(bytes);
      return bytes.length;
    },
  };
}

Deno.test("an event is one line, with no secret and no control character", async () => {
  const sink = recorder();
  const runLog = new RunLog(sink);
  runLog.log("debug", "hidden");
  runLog.log("warning", "a\nb\x1b[2J\u202e URI:CHK:secret:more:3:10:99");
  await runLog.flush();
  assert.match(sink.text, /^\d{4}-\S+Z warning a\\nb\\x1b\[2J\\u202e URI:CHK:\*\*\*\n$/);
});

Deno.test("a stalled reader costs bounded memory, and is told what it missed", async () => {
  const { promise, resolve } = Promise.withResolvers<void>();
  const sink = recorder(promise);
  const runLog = new RunLog(sink);
  for (let i = 0; i < 3000; i++) runLog.log("info", "x".repeat(1000));
  resolve();
  await runLog.flush();
  assert(sink.text.length < MAX_BACKLOG * 1.1);
  const dropped = Number(/(\d+) log lines were dropped\n$/.exec(sink.text)![1]);
  assert.equal(sink.text.match(/ info /g)!.length + dropped, 3000);
});
