import assert from "node:assert/strict";
import * as fc from "fast-check";
import { utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { serverOf, sign, supersedes, verify } from "../../node/grid/introducer/announcement.ts";
import { formatCache, parseCache } from "../../node/grid/introducer/cache.ts";
import { MAX_ANNOUNCEMENT_SIZE } from "../../node/grid/introducer/limits.ts";
import { peerProgram } from "../../tools/grid/peer.ts";
import { NURL } from "../config/support.ts";
import { runOk } from "../support/grid.ts";
import { announcer } from "./support.ts";

const [a, b] = ["a", "b"].map(announcer);

Deno.test("an announcement gives back the server that signed it", () => {
  assert.deepEqual(serverOf(verify(a.signed())), a.server);
});

Deno.test("a NURL that cannot be dialled does not hide the server", () => {
  const nurls = { "anonymous-storage-NURLs": ["pb+i2p://key@name.b32.i2p/swissnum#v=1", NURL] };
  assert.deepEqual(serverOf(verify(a.signed(1, nurls))), a.server);
});

Deno.test("each kind of bad announcement is refused by name", () => {
  const [message, signature] = a.signed();
  const nested = JSON.parse("[".repeat(20) + "]".repeat(20));
  for (
    const [value, reason] of [
      [[message, undefined, undefined], /not signed/],
      [[message, signature, utf8(b.id)], /signature/],
      [[a.signed(2)[0], signature, utf8(a.id)], /signature/],
      [sign([], a.key), /not a dictionary/],
      [a.signed(1, { padding: "x".repeat(MAX_ANNOUNCEMENT_SIZE) }), /over 16384 bytes/],
      [a.signed(1, { nested }), /nested too deeply/],
      [a.signed(1, { ["k".repeat(2000)]: 1 }), /too long/],
      [a.signed(1, { "service-name": undefined }), /names no service/],
      [a.signed(1, { nickname: 7 }), /nickname/],
      [a.signed(1, { nickname: "\ud800" }), /nickname/],
      [a.signed(1, { "anonymous-storage-FURL": "nowhere" }), /no FURL/],
      [a.signed(1.5), /sequence number/],
    ]
  ) assert.throws(() => verify(value), { name: "TahoeError", message: reason });
});

Deno.test("no changed byte passes", async () => {
  const change = fc.tuple(fc.nat(2), fc.nat(), fc.integer({ min: 1, max: 255 }));
  await fc.assert(
    fc.property(change, ([part, at, mask]) => {
      const signed = a.signed();
      signed[part][at % signed[part].length] ^= mask;
      assert.throws(() => verify(signed), TahoeError);
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("whatever is signed, it is a server or a clear error", async () => {
  const field = fc.constantFrom(...Object.keys(a.fields()));
  await fc.assert(
    fc.property(field, fc.jsonValue(), (name, value) => {
      try {
        assert.equal(serverOf(verify(a.signed(1, { [name]: value }))).id, a.id);
      } catch (error) {
        if (!(error instanceof TahoeError)) throw error;
      }
    }),
    { seed: 2, numRuns: 300 },
  );
});

Deno.test("only a higher number replaces a numbered announcement", () => {
  const heard = (seqnum, nickname = "a") => verify(a.signed(1, { seqnum, nickname }));
  const replaces = (held) =>
    [undefined, 4, 5, 6].map((number) => supersedes(heard(number, "moved"), heard(held)));
  assert.deepEqual(replaces(5), [false, false, false, true]);
  assert.deepEqual(replaces(undefined), [true, true, true, true]);
  assert(!supersedes(heard(undefined), heard(undefined)));
});

Deno.test("any text survives the cache file, read by us or by Python", async () => {
  const texts = await fc.sample(fc.string({ unit: "binary" }), { seed: 3, numRuns: 100 });
  texts.push("no", "007", "a: b\n- c", "\x85\u2028\x7f\ufeff\uffff\0", '"\\', "😀");
  const announcements = texts.map((text) => {
    const { signed: _, ...heard } = verify(a.signed(1, { nickname: text, [text]: [{ text }] }));
    return heard;
  });
  const file = formatCache(announcements);
  assert.deepEqual(parseCache(file), { announcements, skipped: 0 });

  const script = "import sys, yaml; print(yaml.safe_dump(yaml.safe_load(sys.stdin.buffer)))";
  const { text } = await runOk([await peerProgram("python"), "-c", script], { stdin: file });
  assert.deepEqual(parseCache(text), { announcements, skipped: 0 });
});

Deno.test("a bad entry in the cache costs only itself", () => {
  const file = `- 7\n- null\n- {ann: {}, key_s: x}\n${formatCache([verify(a.signed())])}`;
  const { announcements, skipped } = parseCache(file);
  assert.deepEqual([announcements.map(({ nodeId }) => nodeId), skipped], [[a.id], 3]);
});
