import assert from "node:assert/strict";
import { utf8 } from "../../base/bytes.ts";
import { shown, textJson } from "../../cli/commands/snapshots/output.ts";
import { linkSnapshot } from "../../node/backup/archives.ts";
import { diffSnapshots } from "../../node/backup/history/diff.ts";
import { findVersions } from "../../node/backup/history/find.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { treeOf } from "../support/tree.ts";
import { DAY, START, startTarget, store, text } from "./support.ts";

const STILL = { deep: { "notes.txt": text("still") }, other: text("other") };

async function diffOf(bench, [from, to] = [0, 1]) {
  const { snapshots } = await bench.archives();
  const found = await Array.fromAsync(diffSnapshots(bench.tree, [snapshots[from], snapshots[to]]));
  return found.map(({ path, before, after, aspects, error }) =>
    `${error ? "?" : !before ? "+" : !after ? "-" : aspects} ${path.join("/")}`
  );
}

async function versionsOf(bench, ...patterns) {
  const { snapshots } = await bench.archives();
  const found = await Array.fromAsync(findVersions(bench.tree, snapshots, patterns));
  const day = (name) => Number(name.slice(8, 10));
  return found.map(({ path, versions, snapshot }) =>
    `${path.join("/")}: ` +
    (versions?.map(({ snapshots, aspects }) => `${snapshots.map(day)} ${aspects}`.trim())
      .join("; ") ?? `unreadable in ${day(snapshot)}`)
  );
}

Deno.test("diff tells content from metadata, and reads no directory that is unchanged", async () => {
  const link = (target) => ["", { kind: "symlink", size: undefined, target }];
  await using bench = await startTarget([
    {
      STILL,
      a: { gone: { f: "1" }, text: "old", mode: "m", link: link("x"), kind: "k" },
      "caf\udce9": "1",
      x: "x",
    },
    [{
      STILL: [STILL, { uid: 2 }],
      a: {
        new: { f: "1" },
        text: ["newer", { mtime: 5n }],
        mode: ["m", { mode: 0o600 }],
        link: link("y"),
        kind: { in: "" },
      },
      "caf\udce9": "2",
      x: ["x", { mtime: 10n ** 18n + 1n, xattrs: new Map([["user.a", utf8("b")]]) }],
    }, { mode: 0o700 }],
  ]);
  assert.deepEqual(await diffOf(bench), [
    "mode ",
    "owner STILL",
    "- a/gone",
    "- a/gone/f",
    "kind a/kind",
    "+ a/kind/in",
    "target a/link",
    "mode a/mode",
    "+ a/new",
    "+ a/new/f",
    "content,mtime a/text",
    "content caf\udce9",
    "mtime,xattrs x",
  ]);
  // Two tops, two of a, and gone, kind and new.
  assert.equal(bench.reads.length, 7);
  bench.reads.length = 0;
  assert.deepEqual(await diffOf(bench, [1, 1]), []);
  assert.equal(bench.reads.length, 2);
});

Deno.test("diff reports a directory that it cannot read, and goes on", async () => {
  await using bench = await startTarget([{ a: { f: "1" }, z: "1" }, { a: { f: "2" }, z: "2" }]);
  bench.lost.add(await bench.capOf({ f: "2" }));
  assert.deepEqual(await diffOf(bench), ["? a", "content z"]);
  bench.lost.add((await bench.archives()).snapshots[0].cap);
  assert.deepEqual(await diffOf(bench), ["? "]);
  assert.deepEqual(await diffOf(bench, [0, 0]), ["? ", "? "]);
});

Deno.test("the same bytes under another cap are no difference", async () => {
  await using bench = await startTarget([{ same: text("a"), edited: text("b") }]);
  const other = treeOf(await bench.grid.addGateway({ needed: 1, happy: 3, total: 3 }));
  const { cap } = await store(other, { same: text("a"), edited: text("c") });
  await linkSnapshot(other, bench.target, { readCap: cap }, {
    clock: new ManualClock(START + DAY),
  });
  assert.deepEqual(await diffOf(bench), ["content edited"]);
});

Deno.test("what an earlier release did not record is no difference", async () => {
  const xattrs = new Map([["user.a", utf8("b")]]);
  await using bench = await startTarget([{ f: ["f", { mtime: 1_500_123_456n, xattrs }], g: "g" }]);
  const old = (content, mtime, st_mode) => (
    {
      readCap: `URI:LIT:${content}`,
      metadata: { mtime, ctime: 7, st_mode, st_ino: 9, st_uid: 1, st_gid: 1 },
    }
  );
  const children = [["f", old("my", 1.5, 0o100644)], ["g", old("m4", 1e9, 0o100600)]];
  const readCap = await bench.tree.makeDirectory(undefined, { format: "CHK", children });
  await linkSnapshot(bench.tree, bench.target, { readCap }, {
    clock: new ManualClock(START + DAY),
  });
  assert.deepEqual(await diffOf(bench), ["mode g"]);
});

Deno.test("find lists a name's versions, and reads each version of a directory once", async () => {
  const versions = ["one", "one", "two", ["two", { mode: 0o600 }], undefined, "one"];
  await using bench = await startTarget(
    versions.map((notes) => ({ STILL, work: { x: "x", ...notes && { "notes.txt": notes } } })),
  );
  const history = "work/notes.txt: 1,2; 3 content; 4 mode; 6 content,mode";
  assert.deepEqual(await versionsOf(bench, "notes.*"), [
    "STILL/deep/notes.txt: 1,2,3,4,5,6",
    history,
  ]);
  // Four tops, four of work, and the two that never change.
  assert.deepEqual([bench.reads.length, new Set(bench.reads).size], [10, 10]);
  bench.reads.length = 0;
  assert.deepEqual(await versionsOf(bench, "work/notes.txt"), [history]);
  assert.equal(bench.reads.length, 8);
  assert.deepEqual(await versionsOf(bench, "work/", "x/", "absent"), [
    "work: 1,2; 3 content; 4 content; 5 content; 6 content",
  ]);

  bench.lost.add(await bench.capOf({ x: "x", "notes.txt": "one" }));
  assert.deepEqual(await versionsOf(bench, "work/*.txt"), [
    "work: unreadable in 1",
    "work: unreadable in 2",
    "work: unreadable in 6",
    "work/notes.txt: 3; 4 mode",
  ]);
});

Deno.test("a snapshot that is endlessly wide or deep is refused, and never taken as searched", async () => {
  const link = (depth) => ({ kind: "directory", isMutable: false, readCap: `${depth}` });
  const search = (names, depth) => {
    const list = ({ root }) => {
      const children = new Map(root > 0 ? names.map((name) => [name, link(root - 1)]) : []);
      return Promise.resolve({ ...link(root), children });
    };
    return Array.fromAsync(
      findVersions({ list }, [{ name: "top", entry: link(depth) }], ["/**/x"]),
    );
  };
  await assert.rejects(search(["a", "b", "c", "d"], 10), { kind: "too-large" });
  const [{ path, error }] = await search(["a"], 3000);
  assert.deepEqual([path.length, error.kind], [2049, "too-large"]);
});

Deno.test("no two names are shown alike, and none can steer a terminal", () => {
  const names = [
    "a\n",
    "a\\u000a",
    '"a\\u000a"',
    "\x85",
    "\udc85",
    "\\x85",
    "\x1b[2J",
    "a\u202eb",
    "a ",
    "é",
  ];
  const texts = names.map(shown);
  assert.equal(new Set(texts).size, names.length);
  for (const one of texts) assert.match(one, /^[ -~é]+$/);
  assert.equal(shown("caf\udce9"), '"caf\\xe9"');
  assert.deepEqual(textJson("path", "5%\udce9"), { path: "5%\ufffd", pathEncoded: "5%25%e9" });
});
