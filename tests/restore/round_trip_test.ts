// restore(backup(t)) equals t, for random trees that Python makes and judges.

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Bench, factsOf, hex } from "./support.ts";

const RUNS = Number(Deno.env.get("ROUND_TRIPS") ?? 5);

const bytes = (maxLength: number, banned: number[]) =>
  fc.array(fc.integer({ min: 0, max: 255 }).filter((byte) => !banned.includes(byte)), {
    minLength: 1,
    maxLength,
  }).map((array) => Uint8Array.from(array).toHex());

const AWKWARD = [
  ...["\u00e9", "e\u0301", "\u00c5", "\u212b", "A\u030a", "\u00e9 (2)", "%e9", "%", "\ufffd"],
  ...["a", "A", " a ", "...", "-", "\n", "\\", "__proto__", "Latest", "Archives", "\ufeffa"],
  "x".repeat(255),
  "e\u0301".repeat(85),
].map(hex).concat("e9", "eda080", "c0af", "ff".repeat(255));

const name = fc.oneof({ weight: 3, arbitrary: fc.constantFrom(...AWKWARD) }, bytes(6, [0, 47]))
  .filter((name) => name !== "2e" && name !== "2e2e");
const id = fc.constantFrom(0, 1000, 2 ** 32 - 2);
const attributes = {
  mode: fc.oneof(fc.constantFrom(0, 0o600, 0o555, 0o1700), fc.nat(0o7777)),
  uid: id,
  gid: id,
  mtime: fc.bigInt(-(10n ** 18n), 4n * 10n ** 18n).map(String),
  xattrs: fc.array(fc.tuple(bytes(5, [0]), fc.oneof(fc.constant(""), bytes(20, []))), {
    maxLength: 2,
  }),
};
const run = fc.tuple(
  fc.constantFrom("data", "zeros", "hole"),
  fc.oneof(fc.nat(70), fc.nat(20_000), fc.constantFrom(4096, 8192, 300_000)),
);
const of = (kind: string, more = {}) =>
  fc.record({ kind: fc.constant(kind), ...attributes, ...more });
const { directory } = fc.letrec((tie) => ({
  node: fc.oneof(
    { maxDepth: 3 },
    { weight: 3, arbitrary: of("file", { runs: fc.array(run, { maxLength: 4 }) }) },
    { weight: 3, arbitrary: tie("directory") },
    of("symlink", { target: fc.oneof(name, bytes(30, [0]), fc.constant(hex("../.."))) }),
    of("fifo"),
    { weight: 2, arbitrary: of("hard-link", { to: fc.nat() }) },
  ),
  directory: of("directory", {
    children: fc.uniqueArray(fc.tuple(name, tie("node")), {
      selector: ([name]) => name,
      minLength: 3,
      maxLength: 7,
    }),
  }),
}));

Deno.test("a random tree comes back as it was, and replaces any other", async () => {
  await using bench = await Bench.start();
  const reused = bench.newPath();
  let entries = 0;
  await fc.assert(
    fc.asyncProperty(fc.noBias(directory), async (tree) => {
      const { path, facts, source } = await bench.save(tree);
      entries += Object.keys(facts).length;
      const fresh = bench.newPath();
      assert.deepEqual((await bench.restore(source, fresh)).told, []);
      assert.deepEqual(await factsOf(fresh), facts);

      const again = await bench.restore(source, fresh);
      assert.deepEqual([again.told, again.filesRestored], [[], 0]);
      for (const copy of [path, fresh]) {
        assert.deepEqual((await bench.verify(source, copy)).told, []);
      }

      const over = await bench.restore(source, reused, { overwrites: true, deletes: true });
      assert.deepEqual(over.told, []);
      assert.deepEqual(await factsOf(reused), facts);
    }),
    { numRuns: RUNS, seed: RUNS },
  );
  assert(entries > 5 * RUNS, `the trees had only ${entries} entries`);
});
