import assert from "node:assert/strict";
import * as fc from "fast-check";
import { formatDiagnostic } from "../../config/diagnostic.ts";
import { compileGrid } from "../../config/grid/compile.ts";
import { FIELDS } from "../../config/grid/layer.ts";
import { starterOf } from "../../config/grid/new_file.ts";
import { formatSchema } from "../../config/grid/schema.ts";
import { summaryOf } from "../../config/grid/summary.ts";
import { describeResilience, sitesOf } from "../../config/rules/resilience.ts";
import { keyNamed, SECTIONS } from "../../config/grid/table.ts";
import { ALL_KEYS } from "../../config/keys/keys.ts";
import { utf8 } from "../../base/bytes.ts";

const read = (path) => Deno.readTextFileSync(new URL(`../../${path}`, import.meta.url));
const compile = (text, lock = undefined) =>
  compileGrid(
    { path: "grid.yaml", bytes: utf8(text) },
    lock && { path: "grid.lock", bytes: utf8(lock) },
  );
const EXAMPLE = read("examples/grid/grid.yaml");

const CASES = read("fixtures/grid/mistakes.txt").matchAll(/^=== (.+)\n((?:.+\n)+)/gm);
for (const [, name, body] of CASES) {
  Deno.test(`grid diagnostic: ${name}`, () => {
    const [text, says] = body.split("--- says\n");
    const { grid, diagnostics } = compile(text);
    // The rules of a feature hold whether or not it is built.
    const shown = diagnostics.filter(({ code }) => code !== "not-built");
    assert.equal(`${shown.map(formatDiagnostic).join("\n")}\n`, says);
    assert.equal(grid, undefined);
  });
}

Deno.test("the starter and the examples are clean, and the guide quotes the summary", () => {
  const reference = /```yaml\n([^`]+)/.exec(read("docs/reference/grid-file.md"))[1];
  for (const text of [starterOf([]), EXAMPLE, reference]) {
    assert.deepEqual(compile(text).diagnostics, []);
  }
  assert.ok(
    read("docs/guides/ops-repo.md").includes(summaryOf(compile(starterOf([])).grid).join("\n")),
  );
});

Deno.test("the schema is current, and has every key", () => {
  assert.ok(read("docs/grid.schema.json") === formatSchema(), "run `deno task schema`");
  const { properties } = JSON.parse(formatSchema()).definitions.node;
  assert.deepEqual(Object.keys(properties), [...FIELDS, ...SECTIONS]);
  for (const { section, name } of ALL_KEYS) assert.ok(properties[section].properties[name], name);
  assert.deepEqual(SECTIONS.filter((name) => [...FIELDS, "secret"].includes(name)), []);
});

Deno.test("every key of the table can be set", () => {
  const samples = ["7", "true", "tcp:7000", "tcp:a.example:7000", "2 days", "2024-01-31"];
  for (const key of ALL_KEYS) {
    const text = [key.default, ...samples, ...key.type.name.split(" or ")].find((text) => {
      try {
        return text && key.type.parse(text) !== undefined;
      } catch {
        return false;
      }
    });
    const s = { host: "a.example", [key.section]: { [key.name]: text ?? { secret: "x" } } };
    const { grid, diagnostics } = compile(JSON.stringify({ version: 1, servers: { s } }));
    // A key alone may break a rule between keys, but it is known and its value is taken.
    const refusals = diagnostics.filter(({ code }) => /unknown|misplaced|bad-value/.test(code));
    assert.deepEqual(refusals, [], key.name);
    if (!grid) continue;
    const value = grid.nodes.get("s").values.find((value) => keyNamed(value) === key);
    assert.deepEqual(value.reference ?? value.text, text ?? { secret: "x" }, key.name);
  }
});

Deno.test("later layers win, null takes a value back, and lists go only where they are used", () => {
  const { grid } = compile(`
version: 1
defaults:
  all: { static_servers: all, client: { shares.happy: 1, shares.total: 5 } }
  servers: { node: { tub.port: "tcp:1000" }, storage: { reserved_space: 1K } }
introducers: { i: { host: "::1" } }
servers:
  a: { host: a.example }
  b: { host: 127.0.0.1, port: 2000, storage: { reserved_space: null }, static_servers: [a] }
gateways:
  g: { client: { shares.total: 6 }, node: { web.port: null, nickname: no } }
`);
  const { i, a, b, g } = Object.fromEntries(grid.nodes);
  assert.deepEqual(i.config.tub, {
    listen: [{ host: "::1", port: 8097 }],
    hints: ["tcp:[::1]:8097"],
  });
  assert.deepEqual(a.config.tub.listen, [{ host: "0.0.0.0", port: 1000 }]);
  assert.deepEqual(b.config.tub.listen, [{ host: "127.0.0.1", port: 2000 }]);
  assert.deepEqual([a, b].map(({ config }) => config.storage.reservedSpace), [1000, 0]);
  assert.deepEqual([i, a, g].map(({ config }) => config.client.total), [10, 5, 6]);
  assert.deepEqual([i, a, b, g].map((node) => node.staticServers), [[], [], ["a"], ["a", "b"]]);
  assert.deepEqual([g.config.web, g.config.nickname], [undefined, "no"]);
});

Deno.test("servers that can be lost", () => {
  const cases = [[3, 10, 10, 7], [3, 10, 20, 7], [3, 10, 4, 2], [2, 4, 3, 1], [1, 3, 1, 0]];
  for (const [needed, total, servers, lost] of cases) {
    const sites = sitesOf(Array(servers).fill(undefined));
    const [, line] = describeResilience(sites, { needed, happy: 1, total }, false);
    assert.equal(parseInt(line), lost);
  }
});

Deno.test("a lock file that is damaged, shared or stale is reported", () => {
  const said = (lock) => compile(EXAMPLE, lock).diagnostics.map(({ message }) => message);
  const entry = `{ tub_id: ${"a".repeat(32)} }`;
  assert.deepEqual(said("\n"), ["this is not a lock file of version 1"]);
  assert.deepEqual(said(`version: 1\nnodes:\n s1: ${entry}\n s2: ${entry}\n s3: x`), [
    '"s2" has the identity of "s1"',
    'the entry of "s3" is damaged',
  ]);
  assert.deepEqual(said(`version: 1\nnodes:\n old: ${entry}`), [
    'the grid file has no node "old" any more',
  ]);
});

Deno.test("any document gives a grid or an error, and never a crash", async () => {
  const word = fc.constantFrom(
    ...[...FIELDS, "node", "client", "storage", "secret", "helper.furl", "tub.location", "all"],
    ...["shares.happy", "directory", "grid_managers", "a", "b", "1", "", "__proto__", "disabled"],
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.option(word),
      fc.array(tie("value"), { maxLength: 2 }),
      fc.dictionary(word, tie("value"), { maxKeys: 3 }),
    ),
  }));
  const group = fc.oneof(value, fc.dictionary(word, fc.dictionary(word, value), { maxKeys: 2 }));
  const top = fc.constantFrom("defaults", "introducers", "servers", "gateways", "age_recipients");
  await fc.assert(
    fc.property(fc.dictionary(top, group), value, (rest, nodes) => {
      const lock = JSON.stringify({ version: 1, nodes });
      const { grid, diagnostics } = compile(JSON.stringify({ version: 1, ...rest }), lock);
      assert.equal(!grid, diagnostics.some(({ severity }) => severity === "error"));
    }),
    { seed: 5, numRuns: 500 },
  );
});
