import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat, textOf, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { formatHead } from "../../node/net/http/head.ts";
import { serveHttp } from "../../node/net/http/server.ts";
import { MAX_HEAD_SIZE, MAX_HEADERS } from "../../node/net/limits.ts";

const BODY_LIMIT = 5000;

/** Feeds `input` to a server in pieces of `size`. A request for /skip leaves its body unread. */
async function serve(input: Uint8Array | string, size = 4096) {
  let rest = typeof input === "string" ? utf8(input) : input;
  const requests: { target: string; body: Uint8Array }[] = [];
  const faults: string[] = [];
  let output = "";
  await serveHttp({
    read(into) {
      const piece = rest.subarray(0, Math.min(size, into.length));
      rest = rest.subarray(piece.length);
      into.set(piece);
      return Promise.resolve(piece.length || null);
    },
    write: (bytes) => (output += textOf(bytes), Promise.resolve(bytes.length)),
    close() {},
  }, async ({ target, body }) => {
    if (target !== "/skip") requests.push({ target, body: await body.readAll(BODY_LIMIT) });
    return { status: 200 };
  }, (level, message) => level === "error" && faults.push(message));
  assert.deepEqual(faults, []);
  return { requests, statuses: [...output.matchAll(/HTTP\/1\.1 (\d+)/g)].map((m) => +m[1]) };
}

const requests = fc.array(
  fc.record({
    target: fc.constantFrom("/a", "/b?c", "/skip"),
    chunks: fc.array(fc.uint8Array({ minLength: 1, maxLength: 1000, size: "max" }), {
      maxLength: 4,
    }),
    isChunked: fc.boolean(),
  }),
  { minLength: 1, maxLength: 4 },
);

function wire({ target, chunks, isChunked }) {
  const framing = isChunked
    ? "Transfer-Encoding: chunked"
    : `content-LENGTH:${concat(chunks).length}`;
  const framed = (chunk) => [utf8(`${chunk.length.toString(16)};x=y\r\n`), chunk, utf8("\r\n")];
  const body = isChunked ? [...chunks.flatMap(framed), utf8("0\r\nTrailer: 1\r\n\r\n")] : chunks;
  return concat([utf8(`PUT ${target} HTTP/1.1\r\n${framing}\r\n\r\n`), ...body]);
}

const read = (sent) =>
  sent.filter(({ target }) => target !== "/skip")
    .map(({ target, chunks }) => ({ target, body: concat(chunks) }));

Deno.test("requests come through whole, however their bytes are cut", () =>
  fc.assert(
    fc.asyncProperty(requests, fc.integer({ min: 1, max: 3000 }), async (sent, size) => {
      const got = await serve(concat(sent.map(wire)), size);
      assert.deepEqual(got, { requests: read(sent), statuses: sent.map(() => 200) });
    }),
    { seed: 1 },
  ));

Deno.test("a request that is cut short is never taken for a whole one", () =>
  fc.assert(
    fc.asyncProperty(requests, fc.nat(), async (sent, cut) => {
      const last = wire(sent.at(-1));
      const whole = sent.slice(0, -1);
      const got = await serve(concat([...whole.map(wire), last.subarray(0, cut % last.length)]));
      assert.deepEqual(got.requests, read(whole));
    }),
    { seed: 2 },
  ));

Deno.test("damage anywhere is answered as the client's mistake", () =>
  fc.assert(
    fc.asyncProperty(requests, fc.nat(90), fc.nat(255), async (sent, at, byte) => {
      const bytes = concat(sent.map(wire));
      const { statuses } = await serve(bytes.with(at % bytes.length, byte));
      assert.ok(statuses.length > 0 && !statuses.includes(500));
    }),
    { seed: 3, numRuns: 300 },
  ));

Deno.test("what is ambiguous or too large is refused, and ends the connection", async () => {
  const chunked = "Transfer-Encoding: chunked\r\n";
  const cases: [string, number][] = [
    [`Content-Length: 0\r\n${chunked}\r\n0\r\n\r\n`, 400],
    ["Content-Length: 0\r\nContent-Length: 0\r\n\r\n", 400],
    ["Content-Length: +0\r\n\r\n", 400],
    ["Content-Length : 0\r\n\r\n", 400],
    ["Transfer-Encoding: gzip, chunked\r\n\r\n", 400],
    ["A: b\r\n folded\r\n\r\n", 400],
    ["A: b\nC: d\r\n\r\n", 400],
    ["A: b\rC: d\r\n\r\n", 400],
    [`${chunked}\r\n1\r\nab\r\n0\r\n\r\n`, 400],
    [`${chunked}\r\n-1\r\n\r\n`, 400],
    [`${"A: b\r\n".repeat(MAX_HEADERS + 1)}\r\n`, 400],
    [`A: ${"b".repeat(MAX_HEAD_SIZE)}\r\n\r\n`, 413],
    [`${`A: ${"b".repeat(MAX_HEAD_SIZE / 4)}\r\n`.repeat(4)}\r\n`, 413],
    ["Content-Length: 999999999999999\r\n\r\n", 413],
  ];
  for (const [rest, status] of cases) {
    const got = await serve(`PUT /a HTTP/1.1\r\n${rest}GET /next HTTP/1.1\r\n\r\n`);
    assert.deepEqual(got, { requests: [], statuses: [status] }, rest.slice(0, 60));
  }
  const endless = wire({ target: "/a", chunks: [new Uint8Array(BODY_LIMIT + 1)], isChunked: true });
  assert.deepEqual((await serve(endless)).statuses, [413]);
});

Deno.test("a client that expects 100 gets it only if its body is wanted", async () => {
  const rest = "HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n";
  assert.deepEqual((await serve(`PUT /a ${rest}x`, 1)).statuses, [100, 200]);
  assert.deepEqual((await serve(`PUT /skip ${rest}`, 1)).statuses, [200]);
});

Deno.test("a header's value cannot start another header", () => {
  assert.throws(() => formatHead("GET / HTTP/1.1", [["A", "b\r\nC: d"]]), TahoeError);
});
