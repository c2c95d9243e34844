import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../tools/checkout.ts";

const UNITS = { KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30, TiB: 2 ** 40, s: 1000, min: 60_000 };
const FIGURE = /(\d+(?:,\d{3})*)(?: (KiB|MiB|GiB|TiB|s|min)\b)?/g;

// A row's figures stand in the order of its names, which are exports of the files in its section.
Deno.test("every figure in docs/reference/limits.md is its constant's", async () => {
  const [, ...sections] = (await Deno.readTextFile(join(ROOT, "docs/reference/limits.md"))).split(
    "\n## ",
  );
  assert.ok(sections.length > 0);
  for (const section of sections) {
    const files = [...section.matchAll(/`((?:node|config)\/\S+\.ts)`/g)].map(([, file]) =>
      join(ROOT, file)
    );
    const constants = Object.assign({}, ...await Promise.all(files.map((file) => import(file))));
    const rows = section.split("\n").filter((line) => line.startsWith("|")).slice(2);
    assert.ok(rows.length > 0, section);
    for (const [, what, limit, , names] of rows.map((row) => row.split("|"))) {
      const figures = [...limit.matchAll(FIGURE)]
        .map(([, digits, unit]) => Number(digits.replaceAll(",", "")) * (UNITS[unit] ?? 1));
      assert.deepEqual(figures, names.match(/\w+/g).map((name) => constants[name]), what.trim());
    }
  }
});
