import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import * as fc from "fast-check";
import { concat } from "../../base/bytes.ts";
import { decodeBlocks, encodeParity } from "../../core/erasure/code.ts";
import { generateKernelModule, KERNEL_MODULE } from "../../tools/zfec/build.ts";
import { python } from "../support/python.ts";

function bytesFrom(seed, length) {
  return new Uint8Array(createHash("shake128", { outputLength: length + 1 }).update(seed).digest())
    .subarray(0, length);
}

function split(bytes, count, length) {
  return Array.from({ length: count }, (_, i) => bytes.subarray(i * length, (i + 1) * length));
}

function encode(data, k, n) {
  const length = data.length / k;
  const primary = split(data, k, length);
  const parity = split(new Uint8Array((n - k) * length).fill(0xaa), n - k, length);
  encodeParity(primary, parity);
  return [...primary, ...parity];
}

const digestOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

Deno.test("the committed kernel is what its source compiles to", async () => {
  assert.equal(await Deno.readTextFile(KERNEL_MODULE), await generateKernelModule());
});

Deno.test("encoding and decoding equal zfec's", async () => {
  const cases = [];
  for (let n = 1; n <= 16; n++) for (let k = 1; k <= n; k++) cases.push([k, n, 60 + k + n]);
  for (const k of [1, 2, 3, 100, 127, 128, 129, 254, 255]) cases.push([k, 255, 67], [k, 256, 2100]);
  for (const length of [1, 15, 16, 17, 63, 64, 65, 8511, 8512, 8513, 17024, 349526]) {
    cases.push([3, 10, length]);
  }
  cases.push([256, 256, 5], [25, 100, 9000]);
  const expected = await python(
    `
    import hashlib, zfec
    result = []
    for k, n, length in data:
        source = hashlib.shake_128(f"{k},{n}".encode()).digest(k * length)
        blocks = [source[i * length:(i + 1) * length] for i in range(k)]
        encoded = zfec.Encoder(k, n).encode(blocks)
        decoded = zfec.Decoder(k, n).decode(list(blocks), list(range(n - k, n)))
        result.append([hashlib.sha256(b"".join(x)).hexdigest() for x in (encoded, decoded)])
    `,
    cases,
  );
  cases.forEach(([k, n, length], i) => {
    const source = bytesFrom(`${k},${n}`, k * length);
    const decoded = new Uint8Array(source.length);
    decodeBlocks(new Map(split(source, k, length).map((b, j) => [n - k + j, b])), n, decoded);
    const actual = [concat(encode(source, k, n)), decoded].map(digestOf);
    assert.deepEqual(actual, expected[i], `${k}-of-${n}, ${length} bytes a block`);
  });
});

Deno.test("any k blocks give the data back, and nothing else is touched", async () => {
  const choice = fc.oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 1, max: 256 }))
    .chain((n) =>
      fc.tuple(
        fc.constant(n),
        fc.shuffledSubarray([...Array(n).keys()], { minLength: 1 }),
        fc.nat(n <= 12 ? 20000 : 1200),
        fc.boolean(),
      )
    );
  await fc.assert(
    fc.property(choice, ([n, chosen, length, inPlace]) => {
      const k = chosen.length;
      const data = bytesFrom(`${chosen}`, k * length);
      const all = encode(data.slice(), k, n);
      const before = digestOf(concat(all));
      const guarded = new Uint8Array(3 + data.length + 70).fill(7);
      const into = guarded.subarray(3);
      const blocks = new Map(chosen.map((i) => {
        if (!inPlace || i >= k) return [i, all[i]];
        into.set(all[i], i * length);
        return [i, into.subarray(i * length, (i + 1) * length)];
      }));
      decodeBlocks(blocks, n, into);
      const wanted = concat([new Uint8Array(3).fill(7), data, new Uint8Array(70).fill(7)]);
      assert.equal(digestOf(guarded), digestOf(wanted));
      assert.equal(digestOf(concat(all)), before);
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("blocks that cannot be coded are refused", () => {
  const block = new Uint8Array(4);
  const into = new Uint8Array(8);
  const decode = (entries, total, target = into) => decodeBlocks(new Map(entries), total, target);
  assert.throws(() => encodeParity([], [block]), /0-of-1/);
  assert.throws(() => encodeParity([block], Array(256).fill(block)), /1-of-257/);
  assert.throws(() => encodeParity([block], [into]), /4 bytes and another 8/);
  assert.throws(() => decode([[0, block], [1, block]], 1), /2-of-1/);
  assert.throws(() => decode([[0, block], [3, block]], 3), /no share 3 among 3/);
  assert.throws(() => decode([[0, block], [2, block]], 3, new Uint8Array(7)), /do not fit/);
  assert.throws(() => decode([[0, block], [2, into.subarray(0, 4)]], 3), /2 would be overwritten/);
  assert.throws(() => decode([[0, into.subarray(4)], [2, block]], 3), /0 would be overwritten/);
});
