import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parse, stringify } from "yaml";
import { utf8 } from "../../base/bytes.ts";
import { formatDiagnostic, Report } from "../../config/diagnostic.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { MAX_ALIASED_VALUES } from "../../config/syntax/yaml_aliases.ts";
import { YamlFile } from "../../config/syntax/yaml_file.ts";
import { parseCache } from "../../node/grid/introducer/cache.ts";
import { compile, FURL } from "./support.ts";

const lines = (count, line) => Array.from({ length: count }, (_, i) => `${line(i)}\n`).join("");

function read(text) {
  const report = new Report();
  const yaml = YamlFile.read({ path: "f.yaml", bytes: utf8(text) }, report);
  return { root: yaml?.root, said: report.diagnostics.map(formatDiagnostic).join("\n") };
}

Deno.test("a thousand nodes of a grid file share anchors, merged and nested", () => {
  const text = `version: 1
servers:
  first: &server
    host: first.example
    port: &port 9000
    storage: &disk { reserved_space: 5G }
  second: &based { <<: *server, host: second.example, storage: *disk }
${lines(1000, (i) => `  s${i}: { <<: *based, host: s${i}.example, port: *port }`)}`;
  const { grid, diagnostics } = compileGrid({ path: "grid.yaml", bytes: utf8(text) });
  assert.deepEqual(diagnostics, []);
  const { storage, tub } = grid.nodes.get("s999").config;
  assert.deepEqual([storage.reservedSpace, tub.hints], [5e9, ["tcp:s999.example:9000"]]);
});

Deno.test("so do the entries of a node's own files, and of an introducer's cache", () => {
  const { config } = compile({
    "private/servers.yaml": `storage:\n  s: &s { ann: { anonymous-storage-FURL: "${FURL}" } }\n` +
      lines(150, (i) => `  s${i}: *s`),
    "private/introducers.yaml": `introducers:\n  i: &i { furl: "${FURL}" }\n` +
      lines(150, (i) => `  i${i}: *i`),
  });
  assert.deepEqual([config.staticServers.length, config.introducers.length], [151, 151]);
  const entry = `- &e { key_s: v0-${"a".repeat(52)}, ann: { service-name: storage } }\n`;
  assert.equal(parseCache(entry + lines(150, () => "- *e")).announcements.length, 151);
});

const BOMBS = {
  lists: `a0: &a0 [x]\n${lines(30, (i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}, *a${i}]`)}`,
  "empty lists": `a0: &a0 []\n${lines(90, (i) => `a${i + 1}: &a${i + 1} [*a${i}, *a${i}]`)}`,
  merges: `a0: &a0 {}\n${lines(90, (i) => `a${i + 1}: &a${i + 1} { <<: [*a${i}, *a${i}] }`)}`,
  keys: `a0: &a0 [x]\n${lines(90, (i) => `a${i + 1}: &a${i + 1} { ? *a${i} : *a${i} }`)}`,
  text: `a: &a ${"x".repeat(100_000)}\nb: [${"*a, ".repeat(700)}]\n`,
};

for (const [name, text] of Object.entries(BOMBS)) {
  Deno.test(`an expansion bomb of ${name} is refused, with its place and the limit`, () => {
    const limit = name === "text" ? "64 MiB of text" : "2,000,000 values";
    assert.match(
      read(text).said,
      new RegExp(`^f.yaml:\\d+:\\d+: error.* stand for over ${limit}\n`),
    );
    assert.throws(() => parseCache(text), /aliases/);
  });
}

Deno.test("the limit on values is exact", () => {
  const full = `a: &a [${"x,".repeat(999)}]\nb: [${"*a,".repeat(MAX_ALIASED_VALUES / 1000)}]\n`;
  assert.equal(read(full).said, "");
  assert.match(read(`${full}c: &c x\nd: *c\n`).said, /^f.yaml:4:4: error/);
});

Deno.test("an alias that leads nowhere, or to itself, is pointed at", () => {
  assert.match(read("a: *b\nb: &b x\n").said, /^f.yaml:1:4: .*no anchor before it/);
  assert.match(read("a: &a [*a]\n").said, /^f.yaml:1:8: .*inside its own anchor/);
  assert.match(read("a: &a { <<: *a }\n").said, /^f.yaml:1:13: .*inside its own anchor/);
});

Deno.test("aliases mean what the library takes them to mean", async () => {
  assert.deepEqual(read("- &a x\n- *a\n- &a [&a y, *a]\n- *a\n").root, ["x", "x", ["y", "y"], "y"]);
  const picks = fc.array(fc.tuple(fc.boolean(), fc.array(fc.nat(), { maxLength: 3 })), {
    maxLength: 8,
  });
  await fc.assert(
    fc.property(picks, (picks) => {
      const values: unknown[] = ["x"];
      for (const [isList, from] of picks) {
        const items = from.map((n) => values[n % values.length]);
        values.push(isList ? items : Object.fromEntries(items.map((item, i) => [`k${i}`, item])));
      }
      const text = stringify(values);
      assert.deepEqual(read(text).root, parse(text, { maxAliasCount: -1 }));
    }),
    { seed: 1, numRuns: 200 },
  );
});
