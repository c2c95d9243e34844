import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import * as fc from "fast-check";
import { FILES_AT_ONCE } from "../../cli/copy/at_once.ts";
import { isLocalName, mergeSources } from "../../cli/copy/rules.ts";
import { fromLeavesUp } from "../../cli/copy/tree.ts";
import { Scratch, tahoe } from "../support/executable.ts";
import { long, readTree, sendAtTerminal, writeTree } from "./cp_support.ts";
import { assertFails, MockGateway, okHead } from "./support.ts";

const file = { kind: "file", path: "", size: 0 };
const folder = (children) => ({
  kind: "directory",
  path: "",
  children: new Map(Object.entries(children)),
});

Deno.test("directories of one name merge, and any other two things of one name collide", () => {
  const merge = (...sources) => mergeSources(sources, (name) => name.normalize("NFC"));
  assert.deepEqual(
    merge({ name: "d", node: folder({ a: file }) }, { node: folder({ d: folder({ b: file }) }) }),
    folder({ d: folder({ a: file, b: file }) }),
  );
  for (const [a, b] of [[file, file], [file, folder({})], [folder({}), file]]) {
    assert.throws(
      () => merge({ name: "\xe9", node: a }, { name: "e\u0301", node: b }),
      /same name/,
    );
  }
});

Deno.test("a name that is accepted stays directly inside its directory", async () => {
  const names = fc.string({ unit: fc.constantFrom(".", "/", "\0", "a", "\\"), maxLength: 5 });
  await fc.assert(
    fc.property(names.filter((name) => isLocalName(name, "linux")), (name) => {
      assert.equal(join("/t/u", name), `/t/u/${name}`);
      assert.equal(dirname(`/t/u/${name}`), "/t/u");
    }),
    { seed: 1, numRuns: 500 },
  );
  for (const name of ["..\\x", "c:x", "NUL.txt", "x."]) assert(!isLocalName(name, "windows"));
});

Deno.test("work on a tree is bounded, visits a directory once, and stops at a failure", async () => {
  const many = (count, node) => folder({ ...Array(count).fill(node) });
  let [running, most, started] = [0, 0, 0];
  const sizes = [];
  const visit = (failAt) =>
    fromLeavesUp(many(10, many(20, file)), {
      async file() {
        if (++started === failAt) throw new Error("failed");
        most = Math.max(most, ++running);
        await new Promise((resolve) => setTimeout(resolve));
        return running--;
      },
      directory: (_, children) => Promise.resolve(sizes.push(children.size)),
    });
  await visit();
  assert.deepEqual([most, sizes], [FILES_AT_ONCE, [...Array(10).fill(20), 10]]);
  await assert.rejects(visit(250), /failed/);
  assert(running === 0 && started < 250 + FILES_AT_ONCE);
});

Deno.test("cp -r from a grid with awkward children", async (t) => {
  await using scratch = new Scratch();
  using gateway = new MockGateway();
  const leaf = (cap = "URI:LIT:good") => ["filenode", { ro_uri: cap, size: 4 }];
  const link = (name) => ["dirnode", { ro_uri: `URI:DIR2-RO:${name}` }];
  let directories = {};
  gateway.handle = ({ head, send }) => {
    const name = /%3A(\w+)[? ]/.exec(head)[1];
    const close = "Connection: close";
    if (name === "good") return send(okHead(4, close), "good");
    if (name === "short") return send(okHead(4, close), "go");
    if (!directories[name]) return send("HTTP/1.1 410 Gone\r\nContent-Length: 4\r\n\r\nlost");
    const listing = ["dirnode", { ...link(name)[1], children: directories[name] }];
    const body = new TextEncoder().encode(JSON.stringify(listing));
    return send(okHead(body.length, close), body);
  };
  const copy = (to) =>
    tahoe(["-d", scratch.path("node"), "cp", "-r", "-u", gateway.url, "URI:DIR2-RO:top", to]);

  await t.step(
    "stays inside its target, leaves no part of a file, and copies the rest",
    async () => {
      const root = writeTree(scratch.path("a"), { "outside/kept": "old", "target/cut": "old" });
      Deno.symlinkSync("../outside", join(root, "target/linked"));
      Deno.symlinkSync("../outside/kept", join(root, "target/pointer"));
      Deno.symlinkSync("../outside/new", join(root, "target/dangling"));
      const badNames = [
        "",
        ".",
        "../outside/kept",
        join(root, "outside/kept"),
        "a\0b",
        "x".repeat(300),
      ];
      directories = {
        top: {
          ...Object.fromEntries(badNames.map((name) => [name, leaf()])),
          "..": link("sub"),
          linked: link("sub"),
          pointer: leaf(),
          dangling: leaf(),
          cut: leaf("URI:LIT:short"),
          lost: link("lost"),
          future: ["unknown", { ro_uri: "ro.x-future" }],
          sub: link("sub"),
          ["__proto__"]: leaf(),
          A: leaf(),
          a: leaf(),
        },
        sub: { file: leaf(), up: link("top") },
      };
      const outcome = await copy(join(root, "target"));
      assertFails(outcome, /the copy is incomplete: 16 left out/);
      assert.match(outcome.stderr, /'sub\/up': it leads back/);
      assert.deepEqual(readTree(root), {
        "outside/kept": "old",
        "target/cut": "old",
        "target/linked": "(link)",
        "target/pointer": "(link)",
        "target/dangling": "(link)",
        "target/sub/file": "good",
        "target/__proto__": "good",
        "target/A": "good",
        "target/a": "good",
      });
    },
  );

  await t.step("refuses a few directories that unfold into billions", async () => {
    directories = { d40: {} };
    for (let i = 0; i < 40; i++) {
      directories[i ? `d${i}` : "top"] = { a: link(`d${i + 1}`), b: link(`d${i + 1}`) };
    }
    assertFails(await copy(scratch.path("b")), /linked more than once/);
    assert.throws(() => Deno.statSync(scratch.path("b")), Deno.errors.NotFound);
  });
});

Deno.test("cp -r writes each directory once, and shows progress on a terminal", async () => {
  const files = { a: long("a"), b: "b", "sub/c": "c", "sub/d": "d" };
  const { writes, paths, screen } = await sendAtTerminal(["cp", "-r"], files, /0\/4 files +\[/);
  assert.deepEqual(writes, [
    "POST mkdir-with-children",
    "POST mkdir-with-children",
    "POST set_children",
  ]);
  assert.deepEqual(paths, ["from", "from/a", "from/b", "from/sub", "from/sub/c", "from/sub/d"]);
  assert(screen.includes("\r\x1b[KSuccess: files copied"), screen);
});
