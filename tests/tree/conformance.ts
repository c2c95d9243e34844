// What every `Tree` does. A tree that departs from it says how, in `Differences`.

import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { concat, textOf, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { toBase32 } from "../../core/base32.ts";
import { parseCap } from "../../core/caps.ts";
import { fingerprintOf } from "../../core/hashes.ts";
import { rootAt, statOrList } from "../../node/tree/locations.ts";
import { MAX_SMALL_FILE_SIZE, MAX_SMALL_FILES } from "../../node/tree/small_files.ts";
import { ConditionFailed, type Location, NameTaken, type Tree } from "../../node/tree/tree.ts";
import { seededBytes } from "../support/bytes.ts";

export interface Differences {
  /** The gateway has no lock, so each of two moves that cross may have to take itself back. */
  readonly crossedMovesMayBothFail?: boolean;
  /** Only a CHK file has a tag, so nothing tells two versions of a mutable file of one size apart. */
  readonly tagsOnlyChk?: boolean;
  /** A directory that cannot be read ends a walk. */
  readonly walkEndsAtError?: boolean;
  /** The link to a cap of an unknown kind cannot be removed. */
  readonly keepsUnknownLinks?: boolean;
  /** Asked to make a directory in a read-only one, the gateway never answers. */
  readonly hangsOnReadOnlyMkdir?: boolean;
  /** Links that are set together in a read-only directory fail an assertion, which is `io`. */
  readonly assertsLinksAreWritable?: boolean;
  /**
   * A blacklisted directory is taken for a file, so a change within it is a `conflict`. If it is
   * mutable, a listing of its parent is never answered.
   */
  readonly takesBarredForFile?: boolean;
}

export interface Subject {
  readonly tree: Tree;
  readonly blacklistPath: string;
  readonly differences?: Differences;
}

/** Too long for a literal cap. */
const long = (word: string) => `${word} `.repeat(60);
/** The web API has one status for these. */
const MISTAKE = ["usage", "malformed", "unsupported"];

async function collect(chunks: AsyncIterable<Uint8Array>): Promise<Uint8Array> {
  return concat(await Array.fromAsync(chunks, (chunk) => chunk.slice()));
}

async function fails(work: Promise<unknown>, expected: string | string[] | typeof TahoeError) {
  await assert.rejects(work, (error) => {
    assert(error instanceof TahoeError, error.stack);
    assert.doesNotMatch(error.message, /URI:[\w-]+:[a-z2-7]{26}/);
    const found = `${error.constructor.name}, ${error.kind}: ${error.message}`;
    if (typeof expected === "function") assert(error instanceof expected, found);
    else assert([expected].flat().includes(error.kind), found);
    return true;
  });
}

export async function checkConformance(
  { tree, blacklistPath, differences = {} }: Subject,
  runStep: (name: string, body: () => Promise<void>) => Promise<unknown>,
) {
  // A directory costs an RSA key, so the steps share these two, and each starts with them empty.
  const [root, other] = [await tree.makeDirectory(undefined), await tree.makeDirectory(undefined)];
  const readOnly = (await tree.stat(rootAt(root))).readCap;
  const at = (...path: string[]) => ({ root, path });
  const write = (to: Location | undefined, text: string, options = {}) =>
    tree.write(to, [utf8(text)], options);
  const read = async (from: Location) => textOf(await collect((await tree.open(from)).read()));
  const names = async (of = at()) => [...(await tree.list(of)).children.keys()].sort();
  const own = async (of: Location) => ({ ...(await tree.stat(of)).metadata, tahoe: undefined });
  const tagAt = async (of: Location) => (await tree.open(of)).tag;
  const linkOther = (name: string) => tree.link(at(name), { writeCap: other });
  const step = (name: string, body: () => Promise<void>) =>
    runStep(name, async () => {
      for (const cap of [root, other]) {
        for (const child of await names(rootAt(cap))) {
          await tree.remove({ root: cap, path: [child] });
        }
      }
      await body();
    });

  await step("a file is written, described and read, whole and in part", async () => {
    for (const size of [0, 5, 7000]) {
      const content = seededBytes("content", size);
      const { cap, isNew } = await tree.write(at("f"), [content.slice(0, 3), content.slice(3)]);
      assert.equal(isNew, size === 0);
      assert.deepEqual((await tree.write(undefined, [content], { size })).cap, cap);
      for (const place of [at("f"), rootAt(cap)]) {
        const { kind, isMutable, size: found, writeCap, readCap, metadata } = await tree.stat(
          place,
        );
        assert.deepEqual(
          [kind, isMutable, found, writeCap, readCap],
          ["file", false, size, undefined, cap],
        );
        assert.equal(typeof metadata?.tahoe.linkmotime, place.path[0] ? "number" : "undefined");
      }
      for (const readsAll of [false, true]) {
        const file = await tree.open(at("f"), { readsAll });
        assert.deepEqual([file.size, await collect(file.read())], [size, content]);
        for (const [offset, end] of size ? [[0, 0], [1, 4], [2, size]] : [[0, 0]]) {
          const part = await collect(file.read({ offset, size: end - offset }));
          assert.deepEqual(part, content.slice(offset, end));
        }
        await fails(collect(file.read({ offset: 1, size: size + 1 })), "usage");
      }
    }
  });

  await step("small files are read together, and each fails alone", async () => {
    const contents = [0, 5, 7000, MAX_SMALL_FILE_SIZE].map((size) => seededBytes("small", size));
    const caps = [];
    for (const content of contents) caps.push((await tree.write(undefined, [content])).cap);
    const lost = caps[2].replace(/CHK:\w+/, `CHK:${"a".repeat(26)}`);
    const refused = [root, "", `${caps[1]} ${caps[1]}`, caps[3].replace(/\d+$/, "262145")];
    const found = await Array.fromAsync(tree.readSmallFiles([lost, ...refused, ...caps, caps[2]]));
    await fails(Promise.reject(found.shift()), "unrecoverable");
    for (const _ of refused) await fails(Promise.reject(found.shift()), MISTAKE);
    assert.deepEqual(found, [...contents, contents[2]]);
    assert.deepEqual(await Array.fromAsync(tree.readSmallFiles([])), []);
    const tooMany = Array(MAX_SMALL_FILES + 1).fill(caps[0]);
    await fails(Array.fromAsync(tree.readSmallFiles(tooMany)), "too-large");
  });

  await step("a failure of the content, or a signal, changes nothing", async () => {
    const failure = new Error("the source failed");
    function* broken() {
      yield utf8(long("half"));
      throw failure;
    }
    await assert.rejects(tree.write(at("f"), broken()), failure);
    const signal = AbortSignal.abort(failure);
    await assert.rejects(write(at("f"), long("late"), { signal }), failure);
    await assert.rejects(tree.list(at(), { signal }), failure);
    assert.deepEqual(await names(), []);
  });

  await step("names are taken as they are, in NFC", async () => {
    const odd = [" a ", "%41", "a?t=b&c;d", "#+", ".", "..", "a/b", "__proto__", "😀", "e\u0301"];
    for (const name of odd) await write(at(name), name);
    assert.deepEqual(await names(), odd.map((name) => name.normalize("NFC")).sort());
    await linkOther("d ");
    for (const name of odd) {
      assert.equal(await read(at(name)), name);
      await tree.move(at(name), at("d ", name));
      assert.equal((await tree.stat(at("d ", name))).size, utf8(name).length);
    }
    assert.deepEqual(await names(), ["d "]);
    assert.equal(await read(at("d ", "\xe9")), "e\u0301");
    await fails(write(at("d ", "\xe9"), "", { replace: false }), NameTaken);
  });

  await step("directories are made once, with those on their way", async () => {
    const cap = await tree.makeDirectory(at("a", "b"), { format: "MDMF" });
    assert.match(cap, /^URI:DIR2-MDMF:/);
    assert.equal(await tree.makeDirectory(at("a", "b")), cap);
    const { kind, isMutable, writeCap, readCap, metadata } = await tree.stat(at("a", "b"));
    assert.deepEqual([kind, isMutable, writeCap], ["directory", true, cap]);
    assert.match(readCap, /^URI:DIR2-MDMF-RO:/);
    assert.equal(typeof metadata.tahoe.linkcrtime, "number");

    const file = (await write(at("a", "c", "f"), "f")).cap;
    await tree.link(at("a", "d", "f"), { readCap: file, metadata: {} });
    assert.deepEqual(await names(at("a")), ["b", "c", "d"]);
    assert.deepEqual([...(await statOrList(tree, at("a", "d"))).children.keys()], ["f"]);
    assert.equal((await statOrList(tree, at("a", "d", "f"))).readCap, file);
    await fails(tree.makeDirectory(at("a", "c", "f")), NameTaken);
  });

  await step("a directory is born with children, immutable, or from a key", async () => {
    const children = [["f", { readCap: "URI:LIT:me", metadata: { n: 1 } }]];
    const frozen = await tree.makeDirectory(at("frozen"), { format: "CHK", children });
    assert.equal(await tree.makeDirectory(undefined, { format: "CHK", children }), frozen);
    const listed = await tree.list(at("frozen"));
    assert.deepEqual([listed.isMutable, listed.writeCap, listed.readCap], [
      false,
      undefined,
      frozen,
    ]);
    assert.deepEqual(listed.children.get("f").metadata, { n: 1 });
    await fails(write(at("frozen", "g"), ""), "forbidden");
    const mutableChild = { format: "CHK", children: [["d", { writeCap: other }]] };
    await fails(tree.makeDirectory(undefined, mutableChild), MISTAKE);
    await fails(tree.makeDirectory(at("frozen"), { children }), NameTaken);

    const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const key = new Uint8Array(privateKey.export({ format: "der", type: "pkcs8" }));
    const cap = await tree.makeDirectory(at("keyed"), { children, privateKey: key });
    assert.equal(await read(at("keyed", "f")), "a");
    const fingerprint = fingerprintOf(publicKey.export({ format: "der", type: "spki" }));
    assert.equal(cap.split(":").at(-1), toBase32(fingerprint));
  });

  await step("what is missing is not found, and a file is no directory", async () => {
    await write(at("f"), "f");
    for (const place of [at("missing"), at("missing", "below")]) {
      await fails(tree.stat(place), "not-found");
      await fails(tree.list(place), "not-found");
      await fails(tree.open(place), "not-found");
      await fails(tree.remove(place), "not-found");
      await fails(tree.remove(place, { only: "file" }), "not-found");
      await fails(tree.move(place, at("new", "g")), "not-found");
      await fails(tree.setMetadata(place, {}), "not-found");
    }
    await fails(Array.fromAsync(tree.walk(at("missing"))), "not-found");
    await fails(tree.list(at("f")), [...MISTAKE, "conflict"]);
    await fails(write(at("f", "below"), ""), [...MISTAKE, "conflict"]);
    await fails(tree.open(at()), "usage");
    await fails(tree.remove(at()), MISTAKE);
    await fails(tree.open(rootAt("URI:CHK:short")), MISTAKE);
    assert.deepEqual(await names(), ["f"]);
  });

  await step("replace says what gives way, and a write never replaces a directory", async () => {
    const link = { readCap: "URI:LIT:me" };
    const ways = [
      (name, replace) => tree.link(at(name), link, { replace }),
      (name, replace) => tree.link(at(name), { ...link, metadata: {} }, { replace }),
      (name, replace) => tree.linkAll(at(), [[name, link]], { replace }),
      async (name, replace) => {
        await tree.link(at("from"), link);
        await tree.move(at("from"), at(name), { replace });
      },
    ];
    for (const set of ways) {
      await write(at("f"), "old");
      await linkOther("d");
      await fails(set("f", false), NameTaken);
      await fails(set("d", "only-files"), NameTaken);
      assert.deepEqual([await read(at("f")), await names(at("d"))], ["old", []]);
      await set("f", "only-files");
      await set("d", undefined);
      assert.deepEqual([await read(at("f")), await read(at("d"))], ["a", "a"]);
    }
    await linkOther("d");
    await fails(write(at("d"), "new"), NameTaken);
    await fails(write(at("f"), "new", { replace: false }), NameTaken);
    await fails(tree.linkAll(at(), [["g", link], ["f", link]], { replace: false }), NameTaken);
    assert.deepEqual([await names(), await read(at("f"))], [["d", "f"], "a"]);
  });

  await step("metadata is set, and survives a new cap and a move", async () => {
    await tree.link(at("f"), { readCap: "URI:LIT:me", metadata: { a: 1 } });
    const created = (await tree.stat(at("f"))).metadata.tahoe.linkcrtime;
    await tree.setMetadata(at("f"), { b: [2], tahoe: { linkcrtime: 3 } });
    assert.deepEqual((await tree.stat(at("f"))).metadata.tahoe.linkcrtime, created);
    await tree.link(at("f"), { readCap: "URI:LIT:mi" });
    await write(at("f"), "c");
    await linkOther("d");
    await tree.move(at("f"), at("g"));
    await tree.move(at("g"), at("d", "new", "h"));
    assert.deepEqual(await own(at("d", "new", "h")), { b: [2], tahoe: undefined });
    assert.deepEqual([await names(), await read(at("d", "new", "h"))], [["d"], "c"]);
    await tree.setMetadata(at("d"), { c: "3" });
    assert.deepEqual(await own(at("d")), { c: "3", tahoe: undefined });
    assert.equal((await tree.stat(at("d"))).writeCap, other);
  });

  await step("a move onto itself does nothing, and no directory goes into itself", async () => {
    await write(at("f"), "f");
    await linkOther("d");
    await tree.link(at("d", "up"), { writeCap: root });
    await tree.move(at("f"), at("f"));
    await tree.move(at("f"), at("d", "up", "f"));
    await fails(tree.move(at("d"), at("d", "x")), MISTAKE);
    await fails(tree.move(at("d"), at("d", "new", "x")), MISTAKE);
    await fails(tree.move(at("d"), { root: other, path: ["x"] }), MISTAKE);
    assert.deepEqual([await names(), await names(at("d"))], [["d", "f"], ["up"]]);
  });

  await step("moves that cross lose nothing", async () => {
    const third = await tree.makeDirectory(undefined);
    await tree.linkAll(at(), [["a", { writeCap: other }], ["b", { writeCap: third }]]);
    const { cap } = await write(at("a", "f"), long("f"));
    await tree.link(at("b", "f"), { readCap: cap });
    for (const [a, b, under] of [[["a", "f"], ["b", "f"], []], [["a"], ["b"], ["in"]]]) {
      const moves = [[a, b], [b, a]].map(([from, to]) =>
        tree.move(at(...from), at(...to, ...under))
      );
      const outcomes = (await Promise.allSettled(moves)).map(({ status }) => status);
      assert(differences.crossedMovesMayBothFail || outcomes.includes("fulfilled"));
      const reached = await Array.fromAsync(
        tree.walk(at()),
        ({ entry }) => entry.writeCap ?? entry.readCap,
      );
      assert.deepEqual([other, third, cap].filter((one) => !reached.includes(one)), []);
    }
  });

  await step("remove takes only what it is told to", async () => {
    await linkOther("d");
    await write(at("d", "f"), "f");
    await fails(tree.remove(at("d"), { only: "file" }), "forbidden");
    await fails(tree.remove(at("d", "f"), { only: "empty-directory" }), "forbidden");
    await fails(tree.remove(at("d"), { only: "empty-directory" }), "conflict");
    await tree.remove(at("d", "f"), { only: "file" });
    await tree.remove(at("d"), { only: "empty-directory" });
    assert.deepEqual([await names(), await names(rootAt(other))], [[], []]);
  });

  await step("a mutable file is changed in place, whole or at an offset", async () => {
    for (const [format, prefix] of [["mutable", "URI:SSK:"], ["MDMF", "URI:MDMF:"]]) {
      const { cap, isNew } = await write(at(format), "one", { format });
      assert(isNew && cap.startsWith(prefix));
      const before = await tree.open(at(format));
      assert.deepEqual(await write(at(format), "second"), await write(rootAt(cap), "second"));
      assert.equal((await write(at(format), "XY", { offset: 1 })).cap, cap);
      await write(rootAt(cap), "!", { offset: 6 });
      assert.equal(await read(at(format)), "sXYond!");
      // It gives its own version or fails.
      const stale = await collect(before.read()).then(textOf, (error) => error.kind && "one");
      assert.equal(stale, "one");

      const { isMutable, size, writeCap, readCap } = await tree.stat(at(format));
      assert.deepEqual([isMutable, size, writeCap], [true, 7, cap]);
      assert.equal((await tree.list(at())).children.get(format).size, undefined);
      const part = (await tree.open(rootAt(readCap))).read({ offset: 1, size: 2 });
      assert.equal(textOf(await collect(part)), "XY");
      await fails(write(rootAt(readCap), "no"), "forbidden");
      await fails(write(at(format), "no", { replace: false }), NameTaken);
    }
    await write(at("f"), "immutable");
    for (const name of ["f", "missing"]) await fails(write(at(name), "x", { offset: 1 }), MISTAKE);
    assert.deepEqual([await names(), await read(at("f"))], [["MDMF", "f", "mutable"], "immutable"]);
  });

  await step("a read cap shows only read caps, and changes nothing", async () => {
    await write(at("f"), "f");
    await linkOther("d");
    const ro = (...path: string[]) => ({ root: readOnly, path });
    const { writeCap, children } = await tree.list(ro());
    assert.deepEqual([writeCap, children.get("d").writeCap], [undefined, undefined]);
    assert.equal(await read(ro("f")), "f");
    const link = { readCap: "URI:LIT:me" };
    const refusal = differences.assertsLinksAreWritable ? "io" : "forbidden";
    for (const place of [ro("new"), ro("d", "new")]) {
      await fails(write(place, "x"), "forbidden");
      await fails(tree.link(place, link), "forbidden");
      await fails(tree.move(at("f"), place), refusal);
    }
    if (!differences.hangsOnReadOnlyMkdir) {
      await fails(tree.makeDirectory(ro("new")), "forbidden");
      await fails(write(ro("new", "below"), "x"), "forbidden");
      await fails(tree.move(at("f"), ro("new", "below")), "forbidden");
    }
    await fails(tree.linkAll(ro(), [["new", link]]), refusal);
    await fails(tree.remove(ro("f")), "forbidden");
    await fails(tree.move(ro("f"), at("new")), "forbidden");
    await fails(tree.setMetadata(ro("f"), {}), refusal);
    assert.deepEqual([await names(), await names(at("d"))], [["d", "f"], []]);
  });

  await step("conditions hold for a write, a link and a removal", async () => {
    const { cap } = await write(undefined, long("new"));
    const changes = [
      (options) => write(at("f"), long("new"), options),
      (options) => tree.link(at("f"), { readCap: cap }, options),
      (options) => tree.link(at("f"), { readCap: cap, metadata: {} }, options),
      (options) => tree.remove(at("f"), options),
    ];
    for (const change of changes.slice(0, -1)) {
      await fails(change({ ifMatch: "*" }), ConditionFailed);
      await change({ ifNoneMatch: "*" });
      await tree.remove(at("f"), { ifMatch: "*" });
    }
    for (const change of changes) {
      await write(at("f"), long("old"));
      const tag = await tagAt(at("f"));
      assert.notEqual(tag, await tagAt(rootAt(cap)));
      for (const ifMatch of [["other"], [], ["*"]]) {
        await fails(change({ ifMatch }), ConditionFailed);
      }
      for (const ifNoneMatch of ["*", [tag]]) await fails(change({ ifNoneMatch }), ConditionFailed);
      assert.equal(await read(at("f")), long("old"));
      await change({ ifMatch: ["other", tag], ifNoneMatch: ["other"] });
      assert.equal(
        await read(at("f")).catch(() => ""),
        change === changes.at(-1) ? "" : long("new"),
      );
    }
  });

  await step("a tag changes with the content, of any file", async () => {
    for (const format of ["CHK", "SDMF"]) {
      await write(at(format), "one", { format });
      const tag = await tagAt(at(format));
      if (differences.tagsOnlyChk) {
        assert.equal(tag, undefined);
        await fails(write(at(format), "two", { ifMatch: ["any"] }), ConditionFailed);
        continue;
      }
      await write(at(format), "two", { ifMatch: [tag] });
      assert.notEqual(await tagAt(at(format)), tag);
      await fails(write(at(format), "six", { ifMatch: [tag] }), ConditionFailed);
      await fails(tree.remove(at(format), { ifMatch: [tag] }), ConditionFailed);
      assert.equal(await read(at(format)), "two");
    }
  });

  await step("of several writers that expect nothing there, one wins", async () => {
    const results = await Promise.allSettled(
      ["a", "b", "c", "d"].map((text) => write(at("f"), text, { ifNoneMatch: "*" })),
    );
    const won = results.filter(({ status }) => status === "fulfilled");
    assert.deepEqual(won.map(({ value }) => value.cap), [(await tree.stat(at("f"))).readCap]);
    assert.equal(results.filter(({ reason }) => reason instanceof ConditionFailed).length, 3);
  });

  await step("a walk has a directory before its children, and everything once", async () => {
    const { cap } = await write(at("f"), long("f"));
    await linkOther("d");
    await write(at("d", "g"), "g");
    await tree.linkAll(at("d"), [["again", { readCap: cap }], ["up", { writeCap: root }]]);
    const walk = (from: Location) =>
      Array.fromAsync(
        tree.walk(from),
        ({ path, entry: { kind, isMutable, size, writeCap, readCap }, error }) =>
          error ?? [path.join("/"), kind, isMutable, size, writeCap ?? readCap],
      );
    assert.deepEqual(await walk(at()), [
      ["", "directory", true, undefined, root],
      ["f", "file", false, 120, cap],
      ["d", "directory", true, undefined, other],
      ["d/g", "file", false, 1, "URI:LIT:m4"],
    ]);
    assert.deepEqual(await walk(at("f")), [["", "file", false, 120, cap]]);
  });

  await step("a cap of an unknown kind is kept, and moved", async () => {
    const directory = await tree.makeDirectory(at("d"));
    const [here, there] = ["u", "v"].map((name) => ({ root: directory, path: [name] }));
    await tree.link(here, { writeCap: "x-future:w", readCap: "x-future:r" });
    const { kind, writeCap, readCap } = await tree.stat(here);
    assert.deepEqual([kind, writeCap, readCap], ["unknown", "x-future:w", "ro.x-future:r"]);
    await fails(tree.open(here), MISTAKE);
    if (differences.keepsUnknownLinks) return await assert.rejects(tree.remove(here), TahoeError);
    await tree.move(here, there);
    assert.equal((await tree.stat(there)).writeCap, "x-future:w");
    await tree.remove(there);
    assert.deepEqual(await names(at("d")), []);
  });

  await step("confirm tells what is on the grid from what is not", async () => {
    const { cap } = await write(undefined, long("confirmed"));
    const absent = cap.replace(/^URI:CHK:\w+/, `URI:CHK:${"a".repeat(26)}`);
    const claims = [cap, absent, "URI:LIT:", at().root].map((cap) => ({ cap }));
    for (const isDryRun of [true, false]) {
      const found = (await Array.fromAsync(tree.confirm(claims, { isDryRun }))).flat();
      assert.deepEqual(found.map(({ state }) => state), ["sound", "missing", "sound", "sound"]);
      assert.deepEqual(found[0].renewedExcept, isDryRun ? undefined : []);
    }
    assert((await tree.describeGrid()).servers.every(({ isConnected }) => isConnected));
  });

  await step("the blacklist bars content and passage, and spares the link", async () => {
    const { cap } = await write(at("f"), long("barred"));
    const directory = await tree.makeDirectory(at("d"), {
      format: differences.takesBarredForFile ? "CHK" : "SDMF",
      children: [["g", { readCap: (await write(undefined, long("below"))).cap }]],
    });
    await linkOther("z");
    const lines = [cap, directory].map((one) => `${toBase32(parseCap(one).storageIndex)} why\n`);
    Deno.writeTextFileSync(blacklistPath, lines.join(""));
    if (!differences.takesBarredForFile) {
      for (const name of ["d", "f"]) await fails(tree.makeDirectory(at(name)), "forbidden");
    }
    for (const place of [at("f"), rootAt(cap), at("d", "g")]) await fails(read(place), "forbidden");
    assert.deepEqual(await Array.fromAsync(tree.confirm([{ cap }])), [[{ state: "missing" }]]);
    await fails(tree.list(at("d")), differences.takesBarredForFile ? "usage" : "forbidden");
    await fails(tree.stat(at("d", "g"), { prefersChildren: true }), "forbidden");
    const refusal = differences.takesBarredForFile ? "conflict" : "forbidden";
    await fails(write(at("d", "h"), "h"), refusal);
    await fails(tree.linkAll(rootAt(directory), [["h", { readCap: "URI:LIT:" }]]), "forbidden");
    await fails(tree.move(at("z"), at("d", "z")), refusal);
    await fails(tree.remove(at("d", "g")), "forbidden");
    assert.deepEqual(await names(), ["d", "f", "z"]);

    if (!differences.walkEndsAtError) {
      const visits = await Array.fromAsync(tree.walk(at()));
      const directories = visits.filter(({ entry }) => entry.kind === "directory");
      assert.deepEqual(
        directories.map(({ path, error }) => [path.join(), error?.kind]),
        [["", undefined], ["d", "forbidden"], ["z", undefined]],
      );
    }
    await tree.remove(at("d"));
    await write(at("f"), "replaced");
    assert.deepEqual([await names(), await read(at("f"))], [["f", "z"], "replaced"]);
  });
}
