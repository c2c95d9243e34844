import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat } from "../../base/bytes.ts";
import { isKind } from "../../base/errors.ts";
import { MAX_CBOR_ITEMS } from "../../node/net/limits.ts";
import { decodeCbor } from "../../node/storage/http/cbor.ts";
import * as messages from "../../node/storage/http/messages.ts";

const count = fc.oneof(fc.nat(300), fc.maxSafeNat(), fc.constant(2 ** 60));
const shareNumber = fc.nat(255);
const shareNumbers = fc.uniqueArray(shareNumber);
const bytes = fc.uint8Array();
const record = (fields) => fc.record(fields, { noNullPrototype: true });
const few = (item) => fc.array(item, { maxLength: 3 });
const byShare = (value) => few(fc.tuple(shareNumber, value)).map((entries) => new Map(entries));

const VALUES = {
  VERSION: record({
    // What looks like a secret is masked on arrival, so this is a plain name.
    application: fc.stringMatching(/^[a-z]{1,12}\/[0-9.]{0,12}$/),
    availableSpace: count,
    maxImmutableShareSize: count,
    maxMutableShareSize: count,
  }),
  SHARE_LIST: shareNumbers,
  HEADS: byShare(bytes),
  ALLOCATE: record({ shareNumbers, size: count }),
  ALLOCATED: record({ alreadyHave: shareNumbers, allocated: shareNumbers }),
  CORRUPTION: fc.string({ unit: "grapheme" }),
  MUTABLE_WRITE: record({
    changes: byShare(record({
      tests: few(record({ offset: count, size: count, specimen: bytes })),
      writes: few(record({ offset: count, data: bytes })),
      newLength: fc.option(count, { nil: undefined }),
    })),
    reads: few(record({ offset: count, size: count })),
  }),
  MUTABLE_RESULT: record({ success: fc.boolean(), reads: byShare(few(bytes)) }),
};

for (const [name, values] of Object.entries(VALUES)) {
  const codec = messages[name];
  Deno.test(`${name} survives the wire, and damage to it is only ever malformed`, () =>
    fc.assert(
      fc.property(values, fc.nat(), fc.nat(255), (value, place, byte) => {
        const wire = new Uint8Array(codec.encode(value));
        const at = place % wire.length;
        assert.deepEqual(codec.decode(wire), value);
        assert.throws(() => codec.decode(wire.subarray(0, at)), { kind: "malformed" });
        try {
          codec.decode(wire.with(at, byte));
        } catch (error) {
          if (!isKind(error, "malformed")) throw error;
        }
      }),
      { seed: 1, numRuns: 200 },
    ));
}

Deno.test("CBOR outside the protocol's subset or limits is refused", () => {
  const hex = (text: string) => Uint8Array.fromHex(text);
  assert.deepEqual(decodeCbor(hex("bf019f02ffff")), new Map([[1, [2]]]));
  const cases: [Uint8Array, RegExp][] = [
    [new Uint8Array(100_000).fill(0x81), /nests deeper/],
    [concat([hex("9f"), new Uint8Array(MAX_CBOR_ITEMS), hex("ff")]), /items/],
    [hex("9b000fffffffffffff"), /cut short/],
    [hex("5b000fffffffffffff"), /cut short/],
    [hex("a201010102"), /repeats a key/],
    [hex("0000"), /past its end/],
    [hex("20"), /negint/],
    [hex("f93c00"), /float/],
    [hex("c101"), /tag/],
    [hex("81ff"), /break/],
  ];
  for (const [bytes, message] of cases) {
    assert.throws(() => decodeCbor(bytes), { kind: "malformed", message });
  }
});
