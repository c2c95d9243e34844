import assert from "node:assert/strict";
import * as fc from "fast-check";
import { formatFurl, formatNurl, parseFurl, parseNurl } from "../../core/addresses.ts";
import { applyCipher, Cipher } from "../../core/aes.ts";
import { fromBase32, toBase32 } from "../../core/base32.ts";
import { formatCap, parseCap, readOnlyOf, verifierOf } from "../../core/caps.ts";
import { packExtension, parseExtension } from "../../core/chk/extension.ts";
import { layoutOf, packHeader, parseHeader } from "../../core/chk/layout.ts";
import { shapeOf } from "../../core/chk/shape.ts";
import { TahoeError } from "../../base/errors.ts";
import { inPythonSetOrder, parseChain } from "../../core/hash_chain.ts";
import { nodeOfLeaf, siblingsOf } from "../../core/hash_tree.ts";
import { fileSecretOf, leaseSecretOf } from "../../core/hashes.ts";
import { parseRange } from "../../node/fronts/web/http/range.ts";
import { assertSameBytes, seededBytes } from "../support/bytes.ts";
import { python } from "../support/python.ts";

const ENCODING = { needed: 3, total: 10, maxSegmentSize: 2 ** 20 };
const [KEY, HASH] = [16, 32].map((size) => seededBytes("cap", size));
const KEY_AND_HASH = `${toBase32(KEY)}:${toBase32(HASH)}`;
const CAPS = [
  ...["CHK", "DIR2-CHK"].map((type) => `URI:${type}:${KEY_AND_HASH}:3:10:12345678901`),
  ...["SSK", "MDMF", "DIR2", "DIR2-MDMF"].map((type) => `URI:${type}:${KEY_AND_HASH}`),
];

/** `sample` with a few bytes changed, added or dropped. */
function mutationsOf(sample: Uint8Array) {
  const edit = fc.tuple(fc.nat(sample.length), fc.nat(3), fc.uint8Array({ maxLength: 3 }));
  return fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) => {
    const bytes = [...sample];
    for (const [at, dropped, added] of edits) bytes.splice(at, dropped, ...added);
    return Buffer.from(bytes);
  });
}

async function assertFailsCleanly(sample: Uint8Array | string, parse): Promise<void> {
  const property = fc.property(mutationsOf(Buffer.from(sample)), (bytes) => {
    try {
      parse(typeof sample === "string" ? bytes.toString("latin1") : bytes);
    } catch (error) {
      assert(error instanceof TahoeError, error);
      assert.doesNotMatch(error.message, /[a-z2-7]{20}/);
    }
  });
  await fc.assert(property, { seed: 5, numRuns: 300 });
}

Deno.test("caps, leases, hash chains and large share headers equal Python's", async () => {
  const hugeShape = shapeOf(20 * 2 ** 30, ENCODING);
  const theirs = await python(
    `
    from allmydata import uri, hashtree
    from allmydata.immutable import layout
    from allmydata.util import hashutil as h
    caps = [uri.from_string(cap.encode()) for cap in data["caps"]]
    secret, index, tub = bytes.fromhex(data["hash"]), bytes.fromhex(data["key"]), b"t" * 20
    result = {
      "caps": [[c.get_readonly().to_string().decode(), c.get_verify_cap().to_string().decode()] for c in caps],
      "renewal": h.bucket_renewal_secret_hash(h.file_renewal_secret_hash(h.my_renewal_secret_hash(secret), index), tub).hex(),
      "cancel": h.bucket_cancel_secret_hash(h.file_cancel_secret_hash(h.my_cancel_secret_hash(secret), index), tub).hex(),
      "chains": [[list(t.needed_hashes(i, True)) for i in range(2 ** p)] for p in range(9) for t in [hashtree.HashTree([secret] * 2 ** p)]],
      "header": layout.make_write_bucket_proxy(None, None, -(-data["size"] // 3), 349526, -(-data["size"] // 1048578), 5, 0)._offset_data.hex(),
    }`,
    { caps: CAPS, key: KEY.toHex(), hash: HASH.toHex(), size: hugeShape.size },
  );
  const weaker = CAPS.map(parseCap).map((cap) => [readOnlyOf(cap), verifierOf(cap)].map(formatCap));
  assert.deepEqual(weaker, theirs.caps);
  for (const text of [...CAPS, ...weaker.flat()]) assert.equal(formatCap(parseCap(text)), text);
  for (const use of ["renewal", "cancel"]) {
    assert.equal(
      leaseSecretOf(use, fileSecretOf(use, HASH, KEY), Buffer.alloc(20, "t")).toHex(),
      theirs[use],
    );
  }
  const chains = theirs.chains.map(({ length }) =>
    Array.from({ length }, (_, share) => nodeOfLeaf(length, share))
      .map((leaf) => inPythonSetOrder([...siblingsOf(leaf), leaf]))
  );
  assert.deepEqual(chains, theirs.chains);
  const header = packHeader(hugeShape, layoutOf(hugeShape));
  assert.equal(header.toHex(), theirs.header);
  assert.deepEqual(parseHeader(header), { ...layoutOf(hugeShape), numberSize: 8 });
});

Deno.test("damaged caps, addresses and share parts fail cleanly, and show no secret", async () => {
  const shape = shapeOf(5_000_000, ENCODING);
  const hashes = { ciphertextHash: HASH, ciphertextRoot: HASH, shareRoot: HASH };
  const location = { network: "tcp", host: "::1", port: 80 };
  const swissnum = toBase32(HASH);
  for (const cap of CAPS) await assertFailsCleanly(cap, parseCap);
  await assertFailsCleanly(
    formatFurl({ tubId: HASH.slice(0, 20), hints: ["a:1"], swissnum }),
    parseFurl,
  );
  await assertFailsCleanly(formatNurl({ keyHash: HASH, location, swissnum }), parseNurl);
  await assertFailsCleanly(packExtension({ shape, ...hashes }), (b) => parseExtension(b, shape));
  await assertFailsCleanly(packHeader(shape, layoutOf(shape)), parseHeader);
  await assertFailsCleanly(seededBytes("chain", 68), parseChain);
});

Deno.test("base32 has one spelling for any bytes", async () => {
  const roundTrip = fc.property(fc.uint8Array(), (bytes) => {
    assert.deepEqual(fromBase32(toBase32(bytes)), bytes);
  });
  const unique = fc.property(fc.stringMatching(/^[a-z2-7]{0,12}$/), (text) => {
    const bytes = fromBase32(text);
    return !bytes || toBase32(bytes) === text;
  });
  for (const property of [roundTrip, unique]) await fc.assert(property, { seed: 6 });
});

Deno.test("both cipher paths agree at any offset, and where the counter passes 32 bits", async () => {
  const text = seededBytes("aes", 40_000);
  for (const offset of [0, 7, 2 ** 36 - 20_005, 2 ** 45 + 3]) {
    assertSameBytes(await new Cipher(KEY).apply(text, offset), applyCipher(KEY, text, offset));
  }
  assertSameBytes(applyCipher(KEY, text.subarray(21), 21), applyCipher(KEY, text).subarray(21));
});

Deno.test("a Range header gives a span within the file, or is ignored", async () => {
  const spans = ["0-0", "5-", "-3", "-99", "8-99", "2-3,5-6", "10-", "3-2", "-", "x"]
    .map((range) => parseRange(`bytes=${range}`, 10))
    .map((span) => span && [span.offset, span.size]);
  const ignored = [undefined, undefined, undefined];
  assert.deepEqual(spans, [[0, 1], [5, 5], [7, 3], [0, 10], [8, 2], [2, 2], [10, 0], ...ignored]);
  const property = fc.property(
    fc.stringMatching(/^bytes=\d{0,25}-\d{0,25}$/),
    fc.nat(),
    (header, size) => {
      const span = parseRange(header, size);
      return !span || (span.offset >= 0 && span.size >= 0 && span.offset + span.size <= size);
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 500 });
});
