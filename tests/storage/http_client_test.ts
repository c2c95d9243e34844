// The client against servers that are slow, broken or lying.

import assert from "node:assert/strict";
import { textOf, utf8 } from "../../core/bytes.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { Body, MessageReader } from "../../node/net/http/reader.ts";
import { parseRequestHead } from "../../node/net/http/head.ts";
import { MAX_POOL_CONNECTIONS } from "../../node/net/limits.ts";
import { closeQuietly, writeAll } from "../../node/net/stream.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { ALLOCATED, VERSION } from "../../node/storage/http/messages.ts";
import { LOOPBACK, Ports } from "../../tools/grid/ports.ts";
import { certificateOf, IDENTITY, locationAt } from "../net/support.ts";
import { put, Shares } from "./conformance.ts";
import { SWISSNUM } from "./http_support.ts";

const NEVER = new Promise<never>(() => {});
const EMPTY = "HTTP/1.1 204 OK\r\n\r\n";
const ok = (
  body: Uint8Array,
) => [`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`, body];

async function until(condition: () => boolean) {
  for (let i = 0; i < 2000 && !condition(); i++) await new Promise((r) => setTimeout(r, 5));
  assert.ok(condition());
}

/** `answer` gives raw bytes, in which `null` hangs up. Bodies are read only if it returns. */
function openMock(answer: (target: string, index: number) => unknown, stallMilliseconds?: number) {
  const ports = new Ports();
  const location = locationAt(ports.take());
  const { certificatePem: cert, privateKeyPem: key } = IDENTITY;
  const listener = Deno.listenTls({ hostname: LOOPBACK, port: location.port, cert, key });
  const connections: Deno.Conn[] = [];
  const used = new Set<Deno.Conn>();
  const targets: string[] = [];
  const serve = async (connection: Deno.Conn) => {
    for (const reader = new MessageReader(connection); await reader.hasMore();) {
      const { target, framing } = parseRequestHead(await reader.readLines());
      used.add(connection);
      const parts = [await answer(target, targets.push(target) - 1)].flat();
      await new Body(reader, framing).skip(Infinity);
      for (const part of parts) {
        if (part === null) return connection.close();
        await writeAll(connection, typeof part === "string" ? utf8(part) : part as Uint8Array);
      }
    }
  };
  (async () => {
    for await (const connection of listener) {
      connections.push(connection);
      serve(connection).catch(() => {});
    }
  })();
  const nurl = { location, keyHash: certificateOf(IDENTITY).keyHash, swissnum: SWISSNUM };
  const storage = new HttpStorage(nurl, dialDirect, { stallMilliseconds });
  return {
    storage,
    shares: new Shares(storage),
    connections,
    used,
    targets,
    [Symbol.dispose]() {
      storage.close();
      [listener, ...connections].forEach(closeQuietly);
      ports[Symbol.dispose]();
    },
  };
}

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
  const allocated = ok(ALLOCATED.encode({ alreadyHave: [], allocated: [0] }));
  using mock = openMock((_, index) => index === 0 ? allocated : NEVER, 700);
  const writer = await mock.shares.writer(0, 2 ** 30);
  const stalled = { kind: "unreachable", message: /nothing moved/ };
  const before = Deno.memoryUsage().rss;
  let growth = 0;
  const sampler = setInterval(() => growth = Math.max(growth, Deno.memoryUsage().rss - before), 50);
  await Promise.all([
    assert.rejects(writer.write(0, Array(512).fill(new Uint8Array(2 ** 20))), stalled),
    assert.rejects(mock.storage.version(), stalled),
  ]).finally(() => clearInterval(sampler));
  assert.ok(growth < 2 ** 27, `the unsent bytes piled up: ${growth}`);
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
  await until(() => mock.targets.length === MAX_POOL_CONNECTIONS);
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
  await until(() => mock.targets.at(-1)!.endsWith("/4/abort"));
});
