import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { ROOT } from "../../tools/checkout.ts";

/** All that is loaded with `entries`, and without an `import()`. */
function loadedWith(...entries: string[]): string[] {
  const paths = new Set(entries.map((entry) => join(ROOT, entry)));
  for (const path of paths) {
    const imports = /^(?:import|export) (?!type )[^;]*? from "(\.[^"]+\.ts)"/gm;
    for (const [, to] of Deno.readTextFileSync(path).matchAll(imports)) {
      paths.add(join(dirname(path), to));
    }
  }
  return [...paths].map((path) => relative(ROOT, path));
}

Deno.test("only a node that has backups or drop-upload loads the engine, and all at its start", () => {
  const isEngine = (path) => path.startsWith("node/backup/");
  const fronts = ["node/fronts/web/app.ts", "node/fronts/web/metrics_app.ts"];
  assert.deepEqual(
    loadedWith("cli/commands/nodes/run.ts", "node/node.ts", ...fronts).filter(isEngine),
    [],
  );
  const engine = loadedWith("node/services/unattended.ts").filter(isEngine);
  assert.ok(engine.includes("node/backup/backup.ts"));
  assert.deepEqual(
    engine.filter((path) => /\bimport\(/.test(Deno.readTextFileSync(join(ROOT, path)))),
    [],
  );
});
