import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat, textOf, totalLength, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { ClientConnection } from "../../node/net/http/connection.ts";
import { MAX_HEAD_SIZE, MAX_HEADERS, MAX_INTERIM_ANSWERS } from "../../node/net/limits.ts";
import { Gateway, textOfBody } from "../../node/tree/web/client.ts";
import { MockGateway, okHead } from "../cli/support.ts";

const SEEDED = { seed: 1, numRuns: 150 };
const CONTINUE = "HTTP/1.1 100 Continue\r\n\r\n";

/** Its server sends `wire`, `step` bytes at a time, and what it is sent is put in `sent`. */
function connectionGiving(wire: Uint8Array, step = 1000, sent: Uint8Array[] = []) {
  let offset = 0;
  return new ClientConnection({
    read(into) {
      const piece = wire.subarray(offset, offset += Math.min(step, into.length));
      into.set(piece);
      return Promise.resolve(piece.length || null);
    },
    write: (bytes) => (sent.push(bytes.slice()), Promise.resolve(bytes.length)),
    isQuiet: () => true,
    close() {},
  }, Infinity);
}

async function bodyOf(wire: Uint8Array, step = 1000, method = "GET") {
  const { body } = await connectionGiving(wire, step).ask({ method, target: "/", headers: [] });
  return concat(await Array.fromAsync(body.pieces(7), (piece) => piece.slice()));
}

const responses = fc.tuple(fc.array(fc.uint8Array({ minLength: 1 })), fc.boolean()).map(
  ([pieces, chunked]) => ({
    content: concat(pieces),
    wire: concat(
      chunked
        ? [
          utf8(
            `${CONTINUE}HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n`,
          ),
          ...pieces.flatMap((p) => [utf8(`${p.length.toString(16)}\r\n`), p, utf8("\r\n")]),
          utf8("0\r\n\r\n"),
        ]
        : [utf8(okHead(totalLength(pieces))), ...pieces],
    ),
  }),
);

Deno.test("a body is the same however the bytes arrive", () =>
  fc.assert(
    fc.asyncProperty(
      responses,
      fc.integer({ min: 1, max: 99 }),
      async ({ wire, content }, step) => {
        assert.deepEqual(await bodyOf(wire, step), content);
      },
    ),
    SEEDED,
  ));

Deno.test("a response that is cut anywhere is an error", () =>
  fc.assert(
    fc.asyncProperty(responses, fc.nat(), ({ wire }, cut) =>
      assert.rejects(bodyOf(wire.subarray(0, cut % wire.length)), /hung up/)),
    SEEDED,
  ));

Deno.test("a damaged response fails only in expected ways", () =>
  fc.assert(
    fc.asyncProperty(responses, fc.nat(), fc.nat(255), async ({ wire }, at, byte) => {
      await bodyOf(wire.with(at % wire.length, byte)).catch((e) => assert(e instanceof TahoeError));
    }),
    SEEDED,
  ));

Deno.test("two lengths, endless headers and endless interim answers are refused", async () => {
  await assert.rejects(bodyOf(utf8(`${okHead(2, "Content-Length: 1")}ab`)), /repeats the header/);
  await assert.rejects(bodyOf(utf8("x".repeat(MAX_HEAD_SIZE * 2))), /head is longer/);
  await assert.rejects(bodyOf(utf8(okHead(0, ...Array(MAX_HEAD_SIZE).fill("a:")))), /is longer/);
  await assert.rejects(bodyOf(utf8(okHead(0, ...Array(MAX_HEADERS).fill("a:")))), /more than 64/);
  assert.equal((await bodyOf(utf8(okHead(9)), 5, "HEAD")).length, 0);

  const stalling = connectionGiving(utf8(CONTINUE.repeat(MAX_INTERIM_ANSWERS + 1) + okHead(0)));
  assert.equal((await stalling.ask({ method: "GET", target: "/", headers: [] })).status, 100);
  assert(!stalling.isReusable);
});

Deno.test("a streamed body is framed, and never differs from its declared length", async () => {
  const sentFor = async (length: number | undefined, sent: Uint8Array[] = []) => {
    const body = { length, pieces: ["ab", "", "cde"].map(utf8) };
    await connectionGiving(utf8(okHead(0)), 1000, sent)
      .ask({ method: "PUT", target: "/", headers: [], body });
    return textOf(concat(sent)).replace("PUT / HTTP/1.1\r\n", "");
  };
  assert.equal(await sentFor(5), "Content-Length: 5\r\n\r\nabcde");
  assert.equal(
    await sentFor(undefined),
    "Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n3\r\ncde\r\n0\r\n\r\n",
  );
  for (const length of [4, 6]) await assert.rejects(sentFor(length), /bytes that were declared/);
});

Deno.test("at a gateway, excess bytes are an error, and a refusal ends at its length", async () => {
  using mock = new MockGateway();
  using gateway = new Gateway(mock.url);
  const fetch = async () => {
    using answer = await gateway.request("GET", "", { last: true });
    return await textOfBody(answer, 9);
  };
  mock.handle = ({ send }) => send(okHead(2), "abc");
  await assert.rejects(fetch(), /more than the 2 bytes/);
  // The connection stays open until the client closes it.
  mock.handle = ({ send, drain }) =>
    send("HTTP/1.1 507 Full\r\nContent-Length: 4\r\n\r\nfull").then(drain);
  await assert.rejects(fetch(), { kind: "no-space", message: "full (507 Full)" });
});
