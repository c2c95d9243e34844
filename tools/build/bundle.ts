// The whole product as JavaScript: one file, or chunks of which a command loads only its own.
//
// The bundler keeps a lazily imported command lazy, but lifts its `node:` imports to the top of the
// file, so every command would pay to load TLS and SQLite. Each is therefore mapped to a stand-in
// that fetches the built-in module when it is evaluated.
//
// The code is not minified: that saves about 2 ms, and costs the names and lines in stack traces.

import { join } from "node:path";
import { utf8 } from "../../base/bytes.ts";
import { unlessMissing } from "../../base/errors.ts";
import { CACHE, productFiles, ROOT } from "../checkout.ts";
import { runOk } from "../grid/process.ts";

const FOLDER = join(CACHE, "bundle");
const ENTRY = "cli/main.ts";
export const BUNDLE: string = join(FOLDER, "tahoe.mjs");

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

/** A thread needs a module of its own, so the program carries that as a URL. */
const THREAD = {
  entry: "node/files/encoder_thread.ts",
  call: 'import.meta.resolve("./encoder_thread.ts")',
};

export async function bundle(entry = ENTRY, output = BUNDLE): Promise<void> {
  await Deno.writeTextFile(output, await adapted(await runBundler(entry)));
}

/** The text of each chunk by its file name. The program starts in `main.mjs`. */
export async function bundleInChunks(): Promise<Map<string, string>> {
  const folder = join(FOLDER, "chunks");
  await Deno.remove(folder, { recursive: true }).catch(unlessMissing);
  await runBundler("--code-splitting", `--outdir=${folder}`, ENTRY);
  const chunks = new Map<string, string>();
  for (const name of (await Array.fromAsync(Deno.readDir(folder), (it) => it.name)).sort()) {
    const text = (await adapted(await Deno.readTextFile(join(folder, name))))
      .replace(/^((?:import |import .* from |\} from )"\.\/[\w-]+)\.js";$/gm, '$1.mjs";')
      // Before it runs anything, Deno reads every file that it can see might be imported.
      .replace(/\bimport\("(\.\/[\w-]+)\.js"\)/g, 'import(String("$1.mjs"))');
    chunks.set(name.replace(/\.js$/, ".mjs"), text);
  }
  return chunks;
}

async function runBundler(...args: string[]): Promise<string> {
  await Deno.mkdir(FOLDER, { recursive: true });
  const imports: Record<string, string> = {};
  for (const specifier of await lazyBuiltins()) {
    imports[specifier] = `./${specifier.replace(/\W/g, "_")}.js`;
    await Deno.writeTextFile(join(FOLDER, imports[specifier]), await standInFor(specifier));
  }
  const importMap = join(FOLDER, "imports.json");
  await Deno.writeTextFile(importMap, JSON.stringify({ imports }));

  const external = NATIVE_ADD_ONS.map((name) => `--external=${name}`);
  const { text } = await runOk(
    [Deno.execPath(), "bundle", "--quiet", `--import-map=${importMap}`, ...external, ...args],
    { cwd: ROOT },
  );
  return text;
}

async function adapted(code: string): Promise<string> {
  if (code.includes(THREAD.call)) {
    const url = `data:text/javascript;base64,${utf8(await runBundler(THREAD.entry)).toBase64()}`;
    code = code.replace(THREAD.call, JSON.stringify(url));
  }
  const dirname = /\b__dirname\b/.test(code) ? `${DIRNAME}\n` : "";
  return dirname + code.replace(EAGER_REQUIRE, LAZY_REQUIRE).replace(NATIVE_REQUIRE, "undefined")
    // V8 keeps the source, at two bytes a character if any one of them is not ASCII.
    .replace(/[\x80-\uffff]/g, (it) => `\\u${it.charCodeAt(0).toString(16).padStart(4, "0")}`);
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
