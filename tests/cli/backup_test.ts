import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { DatabaseSync } from "node:sqlite";
import * as fc from "fast-check";
import { Cache } from "../../node/backup/save/cache.ts";
import { excludesOf } from "../../cli/backup/exclude_flags.ts";
import { excluder, parseExcludeList } from "../../node/backup/excludes.ts";
import { Scratch, tahoe, tahoeOf } from "../support/executable.ts";
import { Daemon, LOOPBACK, Ports } from "../support/grid.ts";
import { python } from "../support/python.ts";
import { long, sendAtTerminal, writeTree } from "./cp_support.ts";
import { assertFails } from "./support.ts";

Deno.test("patterns mean what they do to Python's fnmatch", async () => {
  const text = (units, maxLength) =>
    fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength });
  const cases = await fc.sample(fc.tuple(text("ac**?[[]]!-^\\😀", 6), text("abc[]!-^\\\n😀", 2)), {
    seed: 1,
    numRuns: 20_000,
  });
  const expected = await python(
    "import fnmatch; result = [fnmatch.fnmatchcase(name, pattern) for pattern, name in data]",
    cases,
  );
  assert(expected.filter(Boolean).length > 200);
  assert.deepEqual(cases.filter(([glob, name], i) => excluder([glob])(name) !== expected[i]), []);
  assert(excluder(["caf\xe9*"])("cafe\u0301.txt"));
  assert(!excluder(["*a".repeat(50) + "b"])("a".repeat(255)));
});

Deno.test("an exclude list is read as editors save it, or refused", () => {
  const text = "\ufeff*.tmp \r\n\r\ncaf\xe9\r#*#\n";
  const wide = Buffer.from(text, "utf16le");
  for (const bytes of [Buffer.from(text), wide, Buffer.from(wide).swap16()]) {
    assert.deepEqual(parseExcludeList(bytes, "list"), ["*.tmp", "caf\xe9", "#*#"]);
  }
  assert.throws(() => parseExcludeList(Buffer.from("a\ncaf\xe9", "latin1"), "list"), /list:2: /);
  assert.throws(() => parseExcludeList(wide.subarray(2), "list"), /not UTF-8/);
});

Deno.test("a pattern that can match nothing is refused, or warned of", async () => {
  for (const path of ["", "../a", "a/../b"]) {
    await assert.rejects(excludesOf({ "exclude-path": [path] }), /can match nothing/);
  }
  const [error, lines] = [console.error, []];
  console.error = (line) => lines.push(line);
  await excludesOf({ exclude: ["a/build", "build/", "[!/]x", "*~"], "exclude-path": ["a..b/"] })
    .finally(() => console.error = error);
  assert.deepEqual(lines.map((line) => line.split("'")[1]), ["a/build", "build/"]);
});

Deno.test("the cache", async (t) => {
  await using scratch = new Scratch();
  const path = scratch.path("cache");
  const status = { size: 99, mtime: 1000_250_000_000n, ctime: 1000_000_000_000n, inode: 7n };
  const state = { path: "/f", status, seenAt: 2000 };
  const changed = (change) => ({ ...state, status: { ...status, ...change } });
  const cap = "URI:CHK:a";
  const sql = (text) => {
    using database = new DatabaseSync(path);
    database.exec(text);
  };

  await t.step("believes timestamps only if they had settled, and have not moved", () => {
    using cache = new Cache(path);
    cache.rememberFile({ ...state, seenAt: 1001 }, cap, "hash", { at: 2000, servers: ["b", "a"] });
    assert.equal(cache.file(state).ifSha256, "hash");
    cache.rememberFile(state, cap, "hash");
    assert.deepEqual(cache.file(state), { cap });
    for (const field of ["mtime", "ctime", "inode"]) {
      assert.equal(cache.file(changed({ [field]: status[field] + 1n })).ifSha256, "hash");
    }
    assert.equal(cache.file(changed({ size: 98 })), undefined);
    assert.deepEqual(cache.lease(cap), { at: 2000, servers: ["a", "b"] });
    assert.equal(Deno.statSync(path).mode & 0o077, 0);
  });

  await t.step("tells apart paths that are not UTF-8", () => {
    using cache = new Cache(path);
    cache.rememberFile({ ...state, path: "/\udce9" }, cap, "hash");
    const found = ["/\udce9", "/\udce8", "/\ufffd"].map((path) => cache.file({ ...state, path }));
    assert.deepEqual(found, [{ cap }, undefined, undefined]);
  });

  await t.step("believes the first release's stamps", () => {
    sql("UPDATE extra_files SET stamp = '99 1000.25 1000 7'");
    using cache = new Cache(path);
    assert.deepEqual(cache.file(changed({ mtime: status.mtime + 123n })), { cap });
    assert.equal(cache.file(changed({ ctime: 1001_000_000_000n })).ifSha256, "hash");
  });

  await t.step("doubts what Python sent just after it was written", () => {
    sql("DELETE FROM extra_files");
    using cache = new Cache(path);
    assert.equal(cache.file(state).cap, cap);
    assert.equal(cache.file(changed({ ctime: 1001_000_000_000n })), undefined);
    sql("UPDATE last_upload SET last_uploaded = 1001");
    assert.equal(cache.file(state), undefined);
  });

  await t.step("refuses a newer format, and a file that is no database", () => {
    sql("UPDATE extra_version SET version = 2");
    assert.throws(() => new Cache(path), /extra_version is 2/);
    Deno.writeTextFileSync(path, long("junk"));
    assert.throws(() => new Cache(path), /not a database/);
  });
});

Deno.test("backup when things go wrong", async (t) => {
  await using scratch = new Scratch();
  using ports = new Ports();
  const port = ports.take();
  let links = [], listed = {}, onUpload = (_) => {}, linkStatus = () => 200;
  await using _server = Deno.serve({ hostname: LOOPBACK, port, onListen() {} }, async (request) => {
    const { pathname, searchParams } = new URL(request.url);
    if (request.method === "PUT" && pathname === "/uri") await onUpload(request);
    const body = await request.text().catch(() => "");
    switch (searchParams.get("t")) {
      case "json":
        return Response.json(
          pathname === "/" ? { servers: [{ nodeid: "a" }] } : ["dirnode", { rw_uri: "URI:DIR2:a" }],
        );
      case "check":
        return Response.json({ results: { healthy: true, recoverable: true } });
      case "mkdir-immutable":
        listed = JSON.parse(body);
        return new Response("URI:DIR2-CHK:a");
      case "set_children":
        links.push(`${Object.keys(JSON.parse(body))} ${searchParams.get("replace")}`);
        return new Response("", { status: linkStatus() });
      default:
        return new Response(`URI:CHK:${body.split(" ", 1)[0]}`);
    }
  });
  writeTree(scratch.path("node"), { "private/": "", "node.url": `http://${LOOPBACK}:${port}/` });
  const args = (from) => ["-d", scratch.path("node"), "backup", from, "URI:DIR2:a:b"];

  await t.step("one that was killed resumes", async () => {
    const names = Array.from({ length: 40 }, (_, i) => `f${i}`);
    const from = writeTree(scratch.path("a"), Object.fromEntries(names.map((n) => [n, long(n)])));
    const stall = Promise.withResolvers();
    let count = 0;
    onUpload = () => ++count > 25 && stall.promise;
    await using daemon = new Daemon([...await tahoeOf("ours"), ...args(from)], scratch.path("log"));
    await daemon.waitFor("25 files", () => daemon.log().includes("Backing up 25/41"));
    await daemon.stop("SIGKILL");
    onUpload = () => {};
    assert.deepEqual(links, []);
    const { text } = await tahoe(args(from)).finally(stall.resolve);
    assert.match(text, / 15 files uploaded \(25 reused\)/);
  });

  await t.step("bad files are reported, and the rest is saved", async () => {
    // The large ones go two at a time, so the third is not open when the first is sent.
    const large = "x ".repeat(16 << 20);
    const from = writeTree(scratch.path("b"), { "0": large, "1": large, "2": large, "3": "" });
    const bothOpen = Promise.withResolvers<void>();
    let arrived = 0;
    onUpload = (request) => {
      if (Number(request.headers.get("content-length")) !== large.length) return;
      if (++arrived < 2) return bothOpen.promise;
      onUpload = () => {};
      Deno.removeSync(`${from}/2`);
      Deno.writeTextFileSync(`${from}/0`, "more", { append: true });
      Deno.truncateSync(`${from}/1`, 5 << 20);
      bothOpen.resolve();
    };
    const { code, stderr } = await tahoe(args(from));
    assert.equal(code, 2, stderr);
    assert.match(stderr, /\/1': it changed while being read/);
    assert.match(stderr, /\/2': it vanished/);
    assert.deepEqual(Object.keys(listed), ["0", "3"]);
  });

  await t.step("a name that is taken is not replaced, and Latest moves last", async () => {
    const from = writeTree(scratch.path("c"), { a: "a" });
    [links, linkStatus] = [[], () => links.length === 1 ? 409 : 200];
    assert.equal((await tahoe(args(from))).code, 0);
    assert.match(links.join(), /^(\d{4}-\d\d-\d\d_\d\d:\d\d:\d\dZ false,){2}Latest true$/);
    assert(links[0] < links[1]);
    [links, linkStatus] = [[], () => 500];
    assertFails(await tahoe(args(from)), /cannot link the snapshot/);
    assert.equal(links.length, 1);
    assertFails(await tahoe(args(scratch.path("missing"))), /cannot list .*No such file/);
  });
});

Deno.test("backup obeys --exclude-from, writes directories once, and shows progress", async () => {
  await using scratch = new Scratch();
  Deno.writeTextFileSync(scratch.path("list"), "*.tmp\ncache\n");
  const { writes, paths, screen } = await sendAtTerminal(
    ["backup", "--exclude-from", scratch.path("list")],
    { a: long("a"), "sub/b": "b", "sub/c": "c", "sub/d.tmp": "d", "cache/e": "e" },
    /0\/3 files +\[/,
  );
  // Archives, its leases, the two directories, a look for what was sent, the snapshot's link and
  // Latest, and a look at the target.
  assert.deepEqual(writes, [
    "POST mkdir",
    "POST confirm",
    "POST mkdir-immutable",
    "POST mkdir-immutable",
    "POST confirm",
    "POST confirm",
    "POST set_children",
    "POST set_children",
    "POST confirm",
  ]);
  // A walk lists the snapshot's contents under one of its two names only.
  const saved = paths.flatMap((path) => /^(?:Latest|Archives\/.+?)\/(.+)/.exec(path)?.[1] ?? []);
  assert.deepEqual(saved, ["a", "sub", "sub/b", "sub/c"]);
  assert(screen.includes("\r\x1b[K 3 files uploaded"), screen);
  assert.doesNotMatch(screen, /Backing up/);
});
