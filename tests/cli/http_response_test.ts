import assert from "node:assert/strict";
import * as fc from "fast-check";
import { MAX_HEAD_BYTES, readResponse } from "../../cli/gateway/http_response.ts";
import { concat, totalLength, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { okHead } from "./support.ts";

const SEEDED = { seed: 1, numRuns: 150 };

async function bodyOf(wire: Uint8Array, step = 1000, method = "GET") {
  let offset = 0;
  const read = (buffer: Uint8Array) => {
    const piece = wire.subarray(offset, offset += step);
    buffer.set(piece);
    return Promise.resolve(piece.length || null);
  };
  const { body } = await readResponse({ read }, method);
  return concat(await Array.fromAsync(body, (piece) => piece.slice()));
}

const responses = fc.tuple(fc.array(fc.uint8Array({ minLength: 1 })), fc.boolean()).map(
  ([pieces, chunked]) => ({
    content: concat(pieces),
    wire: concat(
      chunked
        ? [
          utf8(
            "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n",
          ),
          ...pieces.flatMap((p) => [utf8(`${p.length.toString(16)}\r\n`), p, utf8("\r\n")]),
          utf8("0\r\n"),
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
      assert.rejects(bodyOf(wire.subarray(0, cut % wire.length)), /broke off/)),
    SEEDED,
  ));

Deno.test("a damaged response fails only in expected ways", () =>
  fc.assert(
    fc.asyncProperty(responses, fc.nat(), fc.nat(255), async ({ wire }, at, byte) => {
      await bodyOf(wire.with(at % wire.length, byte)).catch((e) => assert(e instanceof TahoeError));
    }),
    SEEDED,
  ));

Deno.test("excess bytes, two lengths and endless headers are refused", async () => {
  await assert.rejects(bodyOf(utf8(`${okHead(2)}abc`)), /more than the 2 bytes/);
  await assert.rejects(bodyOf(utf8(`${okHead(2, "Content-Length: 1")}ab`)), /bad length/);
  await assert.rejects(bodyOf(utf8("x".repeat(MAX_HEAD_BYTES * 2))), /headers over/);
  await assert.rejects(
    bodyOf(utf8(okHead(0, ...Array(MAX_HEAD_BYTES).fill("a:")))),
    /headers over/,
  );
  assert.equal((await bodyOf(utf8(okHead(9)), 5, "HEAD")).length, 0);
});

Deno.test("a refusal ends at its declared length, though the connection stays open", async () => {
  const unread = [new TextEncoder().encode("HTTP/1.1 507 Full\r\nContent-Length: 4\r\n\r\nfull")];
  const read = (buffer) => {
    const bytes = unread.shift();
    if (!bytes) return Promise.reject(new Error("this read would never end"));
    buffer.set(bytes);
    return Promise.resolve(bytes.length);
  };
  let text = "";
  for await (const piece of (await readResponse({ read }, "PUT")).body) {
    text += new TextDecoder().decode(piece);
  }
  assert.equal(text, "full");
});
