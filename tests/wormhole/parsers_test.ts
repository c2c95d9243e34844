import assert from "node:assert/strict";
import * as fc from "fast-check";
import { readInvitation } from "../../cli/creation/invitation.ts";
import { concat, utf8 } from "../../base/bytes.ts";
import { isKind } from "../../base/errors.ts";
import { makeCode, nameplateOf, WORDS } from "../../node/wormhole/code.ts";
import { MAX_RELAY_MESSAGE_SIZE } from "../../node/wormhole/limits.ts";
import { parseRelayMessage } from "../../node/wormhole/messages.ts";
import { seal, unseal } from "../../node/wormhole/secretbox.ts";
import { startKeyExchange } from "../../node/wormhole/spake2.ts";
import { WebSocketClient } from "../../node/wormhole/websocket.ts";
import { FURL, SWISSNUM } from "../config/support.ts";

const SEED = { seed: 20, numRuns: 300 };

function socketReading(bytes, step = Infinity) {
  let at = 0;
  return new WebSocketClient({
    read(into) {
      const piece = bytes.subarray(at, at + Math.min(step, into.length));
      into.set(piece);
      at += piece.length;
      return Promise.resolve(piece.length || null);
    },
    write: (bytes) => Promise.resolve(bytes.length),
    close() {},
  });
}

function frame(first, payload) {
  const { length } = payload;
  const size = length < 126 ? [length] : [126, length >> 8, length & 255];
  return concat([Uint8Array.of(first, ...size), payload]);
}

Deno.test("a message survives any split into frames and reads, with pings between", async () => {
  const parts = fc.array(fc.uint8Array({ maxLength: 300, size: "max" }), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(parts, fc.integer({ min: 1, max: 200 }), async (parts, step) => {
      const frames = parts.flatMap((part, i) => [
        frame(0x89, utf8("ping")),
        frame((i === 0 ? 1 : 0) | (i === parts.length - 1 ? 0x80 : 0), part),
      ]);
      assert.deepEqual(await socketReading(concat(frames), step).receive(), concat(parts));
    }),
    SEED,
  );
});

Deno.test("any bytes are a message or an expected error", async () => {
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(1, 0x81, 0x89, 0x80), fc.uint8Array(), async (first, rest) => {
      await socketReading(concat([Uint8Array.of(first), rest])).receive()
        .catch((error) => assert.ok(isKind(error, "malformed", "unreachable"), error));
    }),
    SEED,
  );
});

Deno.test("sizes are limited, and only a true upgrade is accepted", async () => {
  const huge = Uint8Array.of(0x81, 127, 255, 0, 0, 0, 0, 0, 0, 0);
  await assert.rejects(socketReading(huge).receive(), /a message of over/);
  const piece = new Uint8Array(MAX_RELAY_MESSAGE_SIZE / 4);
  const pieces = concat([1, 0, 0, 0, 0].map((first) => frame(first, piece)));
  await assert.rejects(socketReading(pieces).receive(), /a message of over/);
  for (
    const [answer, problem] of [
      ["SSH-2.0\r\n", /not HTTP/],
      ["HTTP/1.1 404 Not Found\r\n\r\n", /status 404/],
      ["HTTP/1.1 101 OK\r\nSec-WebSocket-Accept: x\r\n\r\n", /wrong Sec-WebSocket-Accept/],
      [`HTTP/1.1 101 ${"x".repeat(20_000)}`, /header bytes/],
    ]
  ) await assert.rejects(socketReading(utf8(answer)).upgrade(new URL("ws://127.0.0.1/")), problem);
});

Deno.test("whatever a relay says is checked, and safe to show", async () => {
  const field = fc.oneof(fc.jsonValue(), fc.constantFrom("12", "00ff", "\x1b[2J", "9".repeat(999)));
  const message = fc.record({
    type: fc.constantFrom("welcome", "error", "allocated", "claimed", "message", "ack", 7),
    welcome: fc.oneof(field, fc.record({ error: field })),
    ...Object.fromEntries(
      ["error", "nameplate", "mailbox", "side", "phase", "body"].map((name) => [name, field]),
    ),
  });
  const bytes = fc.oneof(fc.uint8Array(), message.map((value) => utf8(JSON.stringify(value))));
  await fc.assert(
    fc.property(bytes, (bytes) => {
      let parsed;
      try {
        parsed = parseRelayMessage(bytes);
      } catch (error) {
        return void assert.ok(isKind(error, "malformed"), error);
      }
      const { body: _, ...texts } = parsed;
      for (const text of Object.values(texts)) assert.match(text, /^[ -~]{0,200}$/);
    }),
    { ...SEED, numRuns: 1000 },
  );
});

Deno.test("an invitation yields five keys at most, and its errors quote nothing", async () => {
  const keys = ["shares-needed", "shares-happy", "shares-total", "nickname", "introducer"];
  const value = fc.oneof(
    fc.jsonValue(),
    fc.constantFrom(3, "3", null, FURL, FURL.replace("@", ""), SWISSNUM),
  );
  const message = fc.dictionary(fc.constantFrom(...keys, "webport", "basedir"), value);
  await fc.assert(
    fc.property(message, (message) => {
      let invitation;
      try {
        invitation = readInvitation(message);
      } catch (error) {
        return void assert.ok(isKind(error, "malformed") && !error.message.includes(SWISSNUM));
      }
      for (const [key, text] of Object.entries(invitation)) {
        assert.ok(keys.includes(key));
        assert.equal(text, String(message[key]).trim());
      }
    }),
    { ...SEED, numRuns: 1000 },
  );
});

Deno.test("keys agree only for one code, and a bad element is refused", async () => {
  const start = (code) => startKeyExchange(utf8(code), utf8("app"));
  const [a, b, c] = ["1-a", "1-a", "1-b"].map(start);
  assert.deepEqual(a.finish(b.message), b.finish(a.message));
  assert.notDeepEqual(a.finish(c.message), c.finish(a.message));
  const identity = Uint8Array.fromHex(`5301${"00".repeat(31)}`);
  const smallOrder = Uint8Array.fromHex(`53${"00".repeat(32)}`);
  const otherRole = b.message.with(0, 65);
  for (const bad of [a.message, identity, smallOrder, otherRole]) {
    assert.throws(() => a.finish(bad), /not valid/);
  }
  await fc.assert(
    fc.property(fc.uint8Array({ minLength: 30, maxLength: 33 }), (bytes) => {
      try {
        a.finish(concat([utf8("S"), bytes]));
      } catch (error) {
        assert.ok(isKind(error, "malformed"), error);
      }
    }),
    { ...SEED, numRuns: 100 },
  );
});

Deno.test("a sealed message opens only unchanged, from its side, in its phase", async () => {
  const key = new Uint8Array(32).fill(7);
  await fc.assert(
    fc.property(fc.uint8Array(), fc.nat(), (body, place) => {
      const letter = { side: "a", phase: "0", body: seal(key, { side: "a", phase: "0", body }) };
      assert.deepEqual(unseal(key, letter), body);
      const at = place % letter.body.length;
      const changes = [
        { side: "b" },
        { phase: "1" },
        { body: letter.body.with(at, letter.body[at] ^ 1) },
        { body: letter.body.subarray(0, at) },
      ];
      for (const change of changes) assert.equal(unseal(key, { ...letter, ...change }), undefined);
    }),
    { ...SEED, numRuns: 50 },
  );
});

Deno.test("codes", () => {
  assert.deepEqual([WORDS.length, new Set(WORDS).size], [256, 256]);
  assert.match(makeCode("41"), /^41-[a-z]+-[a-z]+$/);
  assert.equal(nameplateOf(makeCode("41")), "41");
  for (const text of ["", "7", "7-", "otter-7", "7-a b", `7-${"a".repeat(300)}`]) {
    assert.equal(nameplateOf(text), undefined);
  }
});
