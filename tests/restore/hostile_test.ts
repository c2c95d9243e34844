// Snapshots that no backup of ours made.

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { concat, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { netstring } from "../../core/netstring.ts";
import { metadataOf } from "../../node/backup/format.ts";
import { MAX_DEPTH } from "../../node/backup/restore/limits.ts";
import { findSource } from "../../node/backup/restore/source.ts";
import { partsOf } from "../../node/tree/web/small_files.ts";
import { at } from "../support/tree.ts";
import { Bench, directory, factsOf, file, makeTree, shell } from "./support.ts";

Deno.test("a hostile snapshot", async (t) => {
  await using bench = await Bench.start();
  const outside = bench.newPath();
  await makeTree(outside, directory({ victim: file(), dest: directory() }));
  const dest = `${outside}/dest`;
  const around = async () =>
    Object.entries(await factsOf(outside)).filter(([name]) => !name.startsWith("./dest"));
  const before = await around();
  const restore = async (source) => {
    const result = await bench.restore(source, dest, { overwrites: true, deletes: true });
    assert.deepEqual(await around(), before);
    return result;
  };
  const names = async () => Object.keys(await factsOf(dest)).slice(1);
  /** By its bytes, so that a name can be anything, and come twice. */
  const packed = async (links) => {
    const content = links.map(([name, cap, saved]) => {
      const fields = [name, cap, "", JSON.stringify(metadataOf(saved))];
      return netstring(concat(fields.map(netstring)));
    });
    const { cap } = await bench.tree.write(undefined, content);
    return await findSource(bench.tree, at(cap.replace("URI:", "URI:DIR2-")));
  };
  const inner = (await bench.made({ victim: { mode: 0o777 } })).source.cap;
  const [FILE, DIRECTORY] = [{ kind: "file", size: 1, mode: 0o777 }, {
    kind: "directory",
    mode: 0o777,
  }];

  await t.step("names that no file can have are told, and the rest is restored", async () => {
    const bad = ["", ".", "..", "../victim", `${outside}/victim`, "a\0b", "x".repeat(256)];
    for (const [cap, saved] of [["URI:LIT:me", FILE], [inner, DIRECTORY]]) {
      const links = [...bad.map((name) => [name, cap, saved]), ["good", "URI:LIT:me", FILE]];
      assert.equal((await restore(await packed(links))).problems, bad.length);
      assert.deepEqual(await names(), ["./good"]);
    }
  });

  await t.step("a link and a directory of one name do not combine", async () => {
    const link = ["URI:LIT:", { kind: "symlink", target: outside, mode: 0o777, uid: 7, mtime: 1n }];
    for (
      const pair of [[link, [inner, DIRECTORY]], [[inner, DIRECTORY], link], [link, [
        inner,
        DIRECTORY,
      ]]]
    ) {
      await restore(await packed(pair.map((it) => ["x", ...it])));
    }
    assert.deepEqual(await names(), ["./x", "./x/victim"]);
    const disguised = (name) => ({ raw: { ...metadataOf(DIRECTORY), unix: { name } }, cap: inner });
    const { source } = await bench.made({ x: link[1], y: disguised("x"), z: disguised("%2e%2e") });
    await restore(source);
    assert.deepEqual(await names(), ["./x", "./y", "./y/victim", "./z", "./z/victim"]);
  });

  await t.step("only names that agree on everything become hard links", async () => {
    const one = { hardLink: "../victim", mode: 0o600 };
    const { source } = await bench.made({
      a: one,
      b: { ...one, text: "other" },
      c: { ...one, mode: 0o666 },
      d: { ...one, kind: "symlink", target: "../victim" },
      e: { ...one, kind: "symlink", target: "../victim" },
      f: one,
    });
    assert.deepEqual((await restore(source)).told, []);
    const firstNames = Object.values(await factsOf(dest)).slice(1).map((it) => it.firstName);
    assert.equal(firstNames.join(" "), "./a ./b ./c ./d ./d ./a");
  });

  await t.step("a false hole loses no content, and an impossible time is told", async () => {
    const text = "x".repeat(10_000);
    const { source } = await bench.made({
      listed: { text, mode: 0o600, holes: [{ offset: 0, size: 10_000 }] },
      many: { text: text + "\0".repeat(100_000), mode: 0o600, holes: "many" },
      late: { mtime: 10n ** 26n, mode: 0o600 },
    });
    assert.match((await restore(source)).told.join(), /^(late: [^,]*)?$/);
    assert.equal(Deno.readTextFileSync(`${dest}/listed`), text);
    assert.equal(Deno.readTextFileSync(`${dest}/many`), text + "\0".repeat(100_000));
    assert(Deno.statSync(`${dest}/many`).blocks * 512 < 50_000);
  });

  await t.step("any metadata at all leaves the content whole", async () => {
    const keys = (...keys) =>
      fc.dictionary(fc.constantFrom(...keys), fc.jsonValue({ maxDepth: 2 }));
    const raw = fc.tuple(
      keys("st_mode", "st_uid", "st_gid", "mtime"),
      keys("mtime_ns", "name", "target", "device", "hard_link", "xattrs", "holes"),
    ).map(([top, unix]) => ({ raw: { st_mode: 0o100644, ...top, unix: { size: 100, ...unix } } }));
    const children = { ...await fc.sample(raw, { numRuns: 100, seed: 1 }) };
    assert.equal((await restore((await bench.made(children)).source)).filesRestored, 100);
    assert.equal((await shell(dest, "chmod u+r *; cat *")).text, "text ".repeat(2000));
  });

  await t.step("a lost directory and an unknown cap are told", async () => {
    const lost = inner.replace(/CHK:\w+/, `CHK:${"a".repeat(26)}`);
    const source = await packed([
      ["future", "x-new:cap", FILE],
      ["good", inner, DIRECTORY],
      ["lost", lost, DIRECTORY],
    ]);
    await shell(dest, "mkdir lost; echo >lost/kept");
    assert.match(
      (await restore(source)).told.join(),
      /^future: .*unknown kind,lost: NoSharesError/,
    );
    assert.deepEqual(await names(), ["./good", "./good/victim", "./lost", "./lost/kept"]);
    const chosen = await bench.restore(source, bench.newPath(), { include: ["good"] });
    assert.deepEqual(chosen.told, []);
  });

  await t.step("a few directories that stand for billions are refused", async () => {
    const children = (child) =>
      Object.fromEntries(Array.from({ length: 100 }, (_, i) => [i, child]));
    let { source } = await bench.made(children({ text: "" }));
    for (let level = 0; level < 5; level++) {
      ({ source } = await bench.made(children({ cap: source.cap })));
    }
    const path = bench.newPath();
    await assert.rejects(bench.restore(source, path), { kind: "too-large" });
    assert.throws(() => Deno.lstatSync(path), Deno.errors.NotFound);
  });

  await t.step("nesting without end stops at the limit", async () => {
    const entry = { kind: "directory", isMutable: false };
    const list = ({ root }) => {
      const children = new Map([["deep", { ...entry, readCap: `${Number(root) + 1}` }]]);
      return Promise.resolve({ ...entry, children });
    };
    const path = bench.newPath();
    const { told } = await bench.restore({ cap: "0", saved: entry }, path, { tree: { list } });
    assert.match(told.join(), /^[^,]*: it lies over 2048 directories deep$/);
    assert.equal((await shell(path, "find . -printf x")).text.length, MAX_DEPTH + 1);
  });
});

Deno.test("an answer of many files is read in any pieces, and rubbish is refused", async () => {
  const cut = (bytes, size) =>
    Array.from(
      { length: Math.ceil(bytes.length / size) },
      (_, i) => bytes.slice(i * size, (i + 1) * size),
    );
  const part = fc.record({ status: fc.constantFrom(200, 410), bytes: fc.uint8Array() }, {
    noNullPrototype: true,
  });
  await fc.assert(
    fc.asyncProperty(
      fc.array(part),
      fc.integer({ min: 1, max: 40 }),
      fc.uint8Array(),
      async (parts, size, junk) => {
        const whole = concat(
          parts.flatMap(({ status, bytes }) => [utf8(`${status} ${bytes.length}\n`), bytes]),
        );
        assert.deepEqual(await Array.fromAsync(partsOf(cut(whole, size))), parts);
        assert.deepEqual(await Array.fromAsync(partsOf([whole.slice(0, -1)])), parts.slice(0, -1));
        await Array.fromAsync(partsOf([junk, whole])).catch((error) =>
          assert(error instanceof TahoeError)
        );
      },
    ),
    { seed: 1 },
  );
  for (const head of ["200 262145\n", "2".repeat(20), "200 -1\n"]) {
    await assert.rejects(Array.fromAsync(partsOf([utf8(head)])), { kind: "malformed" });
  }
});
