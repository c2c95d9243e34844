import assert from "node:assert/strict";
import { join } from "node:path";
import { productFiles, ROOT } from "../../tools/checkout.ts";
import { cyclesAmong, GENERIC_MODULES, KEY_TABLE, violationsIn } from "./layering.ts";

Deno.test("the product keeps to its layers", async () => {
  const files = (await productFiles()).filter((path) => /\.[jt]sx?$/.test(path));
  for (const path of ["cli/main.ts", KEY_TABLE, ...GENERIC_MODULES]) {
    assert(files.includes(path), `the rules name ${path}, which does not exist`);
  }
  const sources = new Map(files.map((path) => [path, Deno.readTextFileSync(join(ROOT, path))]));
  assert.deepEqual([...sources].flatMap(([path, source]) => violationsIn(path, source)), []);
  assert.deepEqual(cyclesAmong(sources), []);
});

Deno.test("the check for cycles follows every kind of import, and takes no diamond for one", () => {
  const sources = new Map([
    ["x/a.ts", 'import "./b.ts";\nimport { c } from "../y/c.ts";'],
    ["x/b.ts", 'export * from "../y/c.ts";'],
    ["y/c.ts", 'await import("./d.ts");'],
    ["y/d.ts", '// import "../x/a.ts";'],
  ]);
  assert.deepEqual(cyclesAmong(sources), []);
  sources.set("y/d.ts", 'import type { B } from "../x/b.ts";');
  assert.deepEqual(cyclesAmong(sources), ["x/b.ts > y/c.ts > y/d.ts > x/b.ts"]);
});

Deno.test("the layering check catches each kind of violation", () => {
  const cases: [string, string, RegExp][] = [
    ["core/a.ts", 'import { b } from "../config/b.ts";', /config\/ is not below core\//],
    ["node/grid/a.ts", 'import type {\n  B,\n} from "../files/b.ts";', /not below/],
    ["node/fronts/web/a.ts", 'export * from "../../node.ts";', /node\/ is not below node\/fronts/],
    ["node/fronts/web/pages/a.ts", 'import "../../sftp/b.ts";', /not below/],
    ["node/a.ts", 'await import(\n  "../cli/b.ts"\n);', /not below/],
    ["cli/a.ts", 'import { b } from "../mod.ts";', /not below/],
    ["node/fronts/sftp/a.ts", 'import type { B } from "../../files/b.ts";', /through node\/tree/],
    ["cli/a.ts", "await import(name);", /computes/],
    ["cli/a.ts", 'import { b } from "../tools/b.ts";', /not part of the product/],
    ["node/files/mutable/a.ts", 'import "../directory/b.ts";', /may not use directory/],
    ["node/files/ledger/a.ts", 'import "../context.ts";', /may not use \*/],
    ["node/storage/http/client.ts", 'import "../disk/store.ts";', /may not use disk/],
    ["node/net/extras/a.ts", 'import "../tls/b.ts";', /may not use tls/],
    ["node/extras/a.ts", "", /in no layer/],
    ["node/a.ts", `import { KEYS } from "../${KEY_TABLE}";`, /only a NodeConfig/],
    ["node/foolscap/a.ts", 'import { b } from "../../core/keys.ts";', /nothing of Tahoe/],
    ["node/wormhole/a.ts", 'import { b } from "../../config/b.ts";', /nothing of Tahoe/],
    ["core/a.ts", 'import { open } from "node:fs/promises";', /no I\/O/],
    ["core/a.ts", "await Deno.readFile(path);", /no I\/O/],
    ["core/a.ts", 'const url = "http://host"; await fetch(url);', /no I\/O/],
  ];
  for (const [path, source, expected] of cases) {
    assert.match(violationsIn(path, source).join("\n"), expected, `${path}: ${source}`);
  }
});

Deno.test("the layering check allows imports that point down, and ignores comments", () => {
  const cases = [
    ["node/node.ts", 'import { b } from "./fronts/web/b.ts";'],
    ["node/fronts/web/pages/a.ts", 'import { b } from "../b.ts";\nimport { Hono } from "hono";'],
    ["node/foolscap/a.ts", 'import "../net/b.ts";\nimport "../../base/bytes.ts";'],
    ["core/a.ts", '// Deno.open is for "callers"\n/** Not from "../cli/b.ts". */'],
  ];
  for (const [path, source] of cases) assert.deepEqual(violationsIn(path, source), []);
});
