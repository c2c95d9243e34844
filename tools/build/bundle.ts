// The whole product as one JavaScript file.
//
// The bundler keeps a lazily imported command lazy, but lifts its `node:` imports to the top of the
// file, so every command would pay to load TLS and SQLite. Each is therefore mapped to a stand-in
// that fetches the built-in module when it is evaluated.
//
// The file is not minified: that saves about 2 ms, and costs the names and lines in stack traces.

import { join } from "node:path";
import { CACHE, productFiles, ROOT } from "../checkout.ts";
import { runOk } from "../grid/process.ts";

export const BUNDLE: string = join(CACHE, "bundle", "tahoe.mjs");

/** Nearly every command needs these, and a stand-in costs more to load than they do. */
export const EAGER_BUILTINS: readonly string[] = ["node:path", "node:util"];

/** What `deno bundle` adds for CommonJS packages. */
const EAGER_REQUIRE =
  /^import \{ createRequire as (\w+) \} from "node:module";\nvar __require = \1\(import\.meta\.url\);$/m;
const LAZY_REQUIRE =
  'var __require = (id) => process.getBuiltinModule("node:module").createRequire(import.meta.url)(id);';

/** ssh2 tries these and does without. They must not be looked for beside the executable. */
const NATIVE_ADD_ONS = ["cpu-features", "*.node"];
const NATIVE_REQUIRE = /__require\("(?:cpu-features|[^"]+\.node)"\)/g;
/** ssh2 reads it as it loads, for paths that it does not use here. */
const DIRNAME = 'var __dirname = "/";';

export async function bundle(entry = "cli/main.ts", output = BUNDLE): Promise<void> {
  const folder = join(BUNDLE, "..");
  await Deno.mkdir(folder, { recursive: true });
  const imports: Record<string, string> = {};
  for (const specifier of await lazyBuiltins()) {
    imports[specifier] = `./${specifier.replace(/\W/g, "_")}.js`;
    await Deno.writeTextFile(join(folder, imports[specifier]), await standInFor(specifier));
  }
  const importMap = join(folder, "imports.json");
  await Deno.writeTextFile(importMap, JSON.stringify({ imports }));

  const external = NATIVE_ADD_ONS.map((name) => `--external=${name}`);
  const { text } = await runOk(
    [Deno.execPath(), "bundle", "--quiet", `--import-map=${importMap}`, ...external, entry],
    { cwd: ROOT },
  );
  const lazy = text.replace(EAGER_REQUIRE, `${LAZY_REQUIRE}\n${DIRNAME}`);
  await Deno.writeTextFile(output, lazy.replace(NATIVE_REQUIRE, "undefined"));
}

async function lazyBuiltins(): Promise<Set<string>> {
  const found = new Set<string>();
  for (const file of await productFiles()) {
    const source = await Deno.readTextFile(join(ROOT, file));
    for (const [, specifier] of source.matchAll(/ from "(node:[\w/]+)"/g)) found.add(specifier);
  }
  return found.difference(new Set(EAGER_BUILTINS));
}

async function standInFor(specifier: string): Promise<string> {
  const names = Object.keys(await import(specifier)).filter((name) => name !== "default");
  return [
    `const builtin = process.getBuiltinModule("${specifier}");`,
    "export default builtin;",
    // Marked pure, so that the bundler drops those that nothing imports.
    ...names.map((name) =>
      `const $${name} = /* @__PURE__ */ (() => builtin.${name})();\nexport { $${name} as ${name} };`
    ),
  ].join("\n");
}
