// The client against servers that are slow, broken or lying.

import assert from "node:assert/strict";
import { join } from "node:path";
import { textOf } from "../../base/bytes.ts";
import { MAX_POOL_CONNECTIONS } from "../../node/net/limits.ts";
import { ALLOCATED, VERSION } from "../../node/storage/http/messages.ts";
import { runOk, waitFor } from "../support/grid.ts";
import { put } from "./conformance.ts";
import { EMPTY, NEVER, ok, openMock } from "./http_mock.ts";
import { SWISSNUM } from "./http_support.ts";

Deno.test("a stale connection is retried for a read, and never for a mutable write", async () => {
  using mock = openMock((_, index) => index % 2 === 1 ? null : EMPTY);
  await mock.shares.read("immutable", 0);
  await mock.shares.read("immutable", 0);
  assert.deepEqual([mock.targets.length, mock.used.size], [3, 2]);
  await assert.rejects(mock.shares.change({ 0: put(0, "once") }), { kind: "unreachable" });
  assert.equal(mock.targets.length, 4);
});

Deno.test("a refusal keeps the connection, and repeats no secret or control character", async () => {
  const text = `\x1b[2J${SWISSNUM}`;
  const head = `HTTP/1.1 507 No\r\nContent-Type: text/plain\r\nContent-Length: ${text.length}`;
  using mock = openMock(() => `${head}\r\n\r\n${text}`);
  for (let i = 0; i < 2; i++) {
    await assert.rejects(mock.storage.version(), { kind: "no-space", message: /507: \?\[\.\.\.$/ });
  }
  assert.equal(mock.used.size, 1);
});

Deno.test("a read is never short or misplaced without an error", async () => {
  const partial = (range: string, rest: string) =>
    `HTTP/1.1 206 OK\r\nContent-Range: bytes ${range}/*\r\n${rest}`;
  const chunked = "Transfer-Encoding: chunked\r\n\r\n";
  const answers = [
    partial("0-3", `${chunked}1\r\na\r\n3\r\nbcd\r\n0\r\n\r\n`),
    partial("1-4", "Content-Length: 4\r\n\r\nabcd"),
    partial("0-4", "Content-Length: 5\r\n\r\nabcde"),
    partial("0-3", "Content-Length: 3\r\n\r\nabc"),
    partial("0-3", "Content-Length: 5\r\n\r\nabcde"),
    [partial("0-3", "Content-Length: 4\r\n\r\nab"), null],
    [partial("0-3", `${chunked}4\r\nabcd\r\n`), null],
    [partial("0-3", "\r\nabc"), null],
    "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nabcd",
  ];
  using mock = openMock((_, index) => answers[index]);
  const read = () => mock.shares.read("immutable", 0, 0, 4);
  assert.equal(textOf(await read()), "abcd");
  for (let i = 1; i < answers.length; i++) await assert.rejects(read(), { name: "TahoeError" });
  assert.equal(mock.targets.length, answers.length);
});

Deno.test("a server that stops answering, or stops reading, is given up", async () => {
  await runOk([Deno.execPath(), "run", "-A", join(import.meta.dirname, "http_stall.ts")]);
});

Deno.test("connections are capped, version goes ahead, and cancelling frees them", async () => {
  const version = { application: "x", availableSpace: 1 };
  const encoded = VERSION.encode({ ...version, maxImmutableShareSize: 1, maxMutableShareSize: 1 });
  let isStuck = true;
  using mock = openMock((target) =>
    target.endsWith("version") ? ok(encoded) : isStuck ? NEVER : EMPTY
  );
  const cancel = new AbortController();
  const address = mock.shares.address("immutable", 0);
  const reads = Promise.allSettled(
    Array.from(
      { length: 30 },
      () => mock.storage.read(address, 0, new Uint8Array(1), cancel.signal),
    ),
  );
  await waitFor("a full pool", () => mock.targets.length === MAX_POOL_CONNECTIONS);
  assert.equal((await mock.storage.version()).application, "x");
  assert.equal(mock.used.size, MAX_POOL_CONNECTIONS + 1);
  cancel.abort("enough");
  assert.deepEqual(await reads, Array(30).fill({ status: "rejected", reason: "enough" }));
  isStuck = false;
  await Promise.all(Array.from({ length: 30 }, () => mock.shares.read("immutable", 0)));

  isStuck = true;
  const last = assert.rejects(mock.shares.read("immutable", 0), { kind: "unreachable" });
  mock.storage.close();
  await last;
});

Deno.test("shares allocated for a cancelled call are given back", async () => {
  const cancel = new AbortController();
  using mock = openMock(() => {
    cancel.abort("enough");
    return ok(ALLOCATED.encode({ alreadyHave: [], allocated: [4] }));
  });
  const { storageIndex, lease } = mock.shares;
  await assert.rejects(mock.storage.allocate(storageIndex, [4], 9, lease, cancel.signal), /enough/);
  await waitFor("the abort", () => mock.targets.at(-1)!.endsWith("/4/abort"));
});
