import assert from "node:assert/strict";
import * as fc from "fast-check";
import { bytesOfName, nameOfBytes, percentDecoded, percentEncoded } from "../../base/byte_names.ts";
import { parseExactJson, pythonJson } from "../../core/directory/metadata.ts";
import { pathExcluder } from "../../node/backup/excludes.ts";
import {
  EMPTY_CAP,
  linkNamesOf,
  metadataOf,
  savedChildrenOf,
  savedTopOf,
  topMetadataOf,
} from "../../node/backup/format.ts";
import { pathMatcher } from "../../node/backup/patterns.ts";
import { parseClaims } from "../../node/fronts/web/api/confirm_route.ts";

const SEEDED = { seed: 1, numRuns: 300 };
const PIECES = [
  "61",
  "25",
  "6539",
  "e9",
  "c3a9",
  "65cc81",
  "efbfbd",
  "efbbbf",
  "eda080",
  "f09f9880",
];
const bytes = fc.array(fc.constantFrom(...PIECES, "f09f", "c3", "20283229"), { minLength: 1 })
  .map((pieces) => Uint8Array.fromHex(pieces.join("")));

const FILE = { kind: "file", isMutable: false, size: 100, readCap: "URI:CHK:a" };
const EMPTY = { ...FILE, size: 0, readCap: EMPTY_CAP };
const SAVED = { kind: "file", isExact: true, mode: 0o4750, uid: 1, gid: 2, mtime: -1n, size: 100 };

const stored = (metadata) => parseExactJson(pythonJson(metadata));
const directoryOf = (links, isMutable = false) => ({
  kind: "directory",
  isMutable,
  children: new Map(links),
});
const read = (entry, metadata, isMutable = false) =>
  [...savedChildrenOf(directoryOf([["a", { ...entry, metadata }]], isMutable)).values()][0];

Deno.test("any bytes are a name, and come back", async () => {
  await fc.assert(
    fc.property(fc.oneof(bytes, fc.uint8Array()), (given) => {
      const name = nameOfBytes(given);
      assert.deepEqual([...bytesOfName(name)], [...given]);
      assert(percentEncoded(name).isWellFormed());
      assert.equal(percentDecoded(percentEncoded(name)), name);
    }),
    SEEDED,
  );
});

Deno.test("a directory's names get distinct links, from which they come back", async () => {
  const long = ["\udce9".repeat(255), "\udce9".repeat(254), "\u0958".repeat(85)];
  await fc.assert(
    fc.property(fc.uniqueArray(bytes.map(nameOfBytes)), (random) => {
      const names = [...new Set([...random, ...long, "\udce9", "%e9", "%e9 (2)"])];
      const links = linkNamesOf(names).map((link, i) => {
        assert(link.isWellFormed() && link === link.normalize("NFC"));
        assert(bytesOfName(link).length <= 255);
        const metadata = stored(metadataOf(SAVED, link === names[i] ? undefined : names[i]));
        return [link, { ...FILE, metadata }];
      });
      assert.deepEqual([...savedChildrenOf(directoryOf(links)).keys()], names);
    }),
    SEEDED,
  );
});

Deno.test("a record counts only for what it was written about", () => {
  const metadata = stored(metadataOf({ ...SAVED, holes: [{ offset: 1, size: 9 }] }));
  const bare = (size) => ({ kind: "file", isExact: false, size });
  assert.partialDeepStrictEqual(read(FILE, metadata).saved, SAVED);
  assert.deepEqual(read({ ...FILE, size: 99 }, metadata).saved, bare(99));
  assert.equal(read(FILE, metadata, true).saved.mode, undefined);

  const link = stored(metadataOf({ kind: "symlink", mode: 0o777, target: "../\udce9%41" }));
  assert.equal(read(EMPTY, link).saved.target, "../\udce9%41");
  assert.deepEqual(read(FILE, link).saved, bare(100));
  for (const name of ["..", "b", "a/../../b"]) {
    assert.equal(read(FILE, metadataOf(SAVED, name)).name, "a");
  }

  const top = stored(topMetadataOf({ kind: "directory", mode: 0o700 }, [["a", metadata]]));
  const modeWith = (child) => savedTopOf(top, directoryOf([["a", child]])).mode;
  assert.equal(modeWith({ ...FILE, readCap: "URI:CHK:encoded-anew", metadata }), 0o700);
  assert.equal(modeWith({ ...FILE, metadata: {} }), undefined);
});

Deno.test("Python's metadata gives a mode, an owner and a rounded time", () => {
  const metadata = parseExactJson('{"mtime": 1700000000.0, "st_mode": 33152, "st_uid": 5}');
  assert.partialDeepStrictEqual(read(FILE, metadata).saved, {
    isExact: false,
    mode: 0o600,
    uid: 5,
    mtime: 1700000000n * 10n ** 9n,
  });
});

Deno.test("no metadata makes a link unreadable, or a value out of range", async () => {
  const odd = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.constantFrom(100, -1, 2 ** 53, "1e9", "%00", "%2f", [[0, 101]], [[5, 5], [1, 1]], [[
      "a",
      "!",
    ]]),
  );
  const keys = ["mtime_ns", "name", "target", "device", "hard_link", "xattrs", "holes"];
  const unix = fc.dictionary(fc.constantFrom(...keys), odd).map((keys) => ({ ...keys, size: 100 }));
  const st_mode = fc.oneof(odd, fc.constantFrom(0o100644, 0o120777, 0o060600, 0o140000));
  const metadata = fc.record({ unix, st_mode, st_uid: odd, mtime: odd });
  await fc.assert(
    fc.property(fc.constantFrom(FILE, EMPTY), metadata, (entry, metadata) => {
      const { name, saved } = read(entry, metadata);
      assert.equal(name, "a");
      assert((saved.mode ?? 0) <= 0o7777 && (saved.uid ?? 0) < 2 ** 32 - 1);
      assert(saved.kind !== "symlink" || /^[^\0]+$/.test(saved.target));
      assert(saved.kind !== "block-device" || saved.device.every(Number.isInteger));
      let end = 0;
      for (const { offset, size } of Array.isArray(saved.holes) ? saved.holes : []) {
        assert(offset >= end && (end = offset + size) <= 100);
      }
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

Deno.test("a path's pattern starts at the top, or at the root", () => {
  const excludes = pathExcluder(["a/*.o", "./b/", "**/c/**/d", "/home/me/e", "/f"], "/home/me");
  const paths = "a/x.o a/y/x.o z/a/x.o b b/ c/d y/c/1/2/d c/e e f y/f".split(" ");
  assert.deepEqual(
    paths.filter((path) => excludes(path.split("/").filter(Boolean), path.endsWith("/"))),
    ["a/x.o", "b/", "c/d", "y/c/1/2/d", "e", "f"],
  );
  const { mayMatchBelow } = pathMatcher(["a/*/c"]);
  assert.deepEqual([["a"], ["a", "b"], ["a", "b", "c"], ["b"]].map(mayMatchBelow), [
    true,
    true,
    false,
    false,
  ]);
});

Deno.test("the body of t=confirm is claims, or is refused", async () => {
  const item = fc.dictionary(fc.constantFrom("cap", "lease_age", "except"), fc.jsonValue());
  await fc.assert(
    fc.property(fc.oneof(fc.string(), fc.json(), fc.array(item).map(JSON.stringify)), (text) => {
      let claims = [];
      try {
        claims = parseClaims(text);
      } catch (error) {
        assert.equal(error.kind, "malformed");
      }
      for (const { cap, lease } of claims) {
        assert(typeof cap === "string" && (!lease || Array.isArray(lease.except)));
      }
    }),
    SEEDED,
  );
  assert.throws(() => parseClaims(JSON.stringify(Array(1025).fill({ cap: "" }))), /at most 1024/);
});
