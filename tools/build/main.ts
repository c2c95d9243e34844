// `deno task build [--packed]`

import { relative } from "node:path";
import { messageOf } from "../../base/errors.ts";
import { BUNDLE, bundle } from "./bundle.ts";
import { compile } from "./compile.ts";
import { build, EXECUTABLE } from "./executable.ts";
import { pack } from "./pack.ts";

if (Deno.args.some((arg) => arg !== "--packed")) {
  console.error("usage: deno task build [--packed]");
  Deno.exit(2);
}

let route = "packed with this Deno into a self-extracting file";

async function compileOrPack(): Promise<Uint8Array> {
  await bundle();
  const compiled = await compile(BUNDLE);
  if (compiled instanceof Uint8Array) {
    route = "by deno compile";
    return compiled;
  }
  console.error("`deno compile` failed. It needs to download its base binary, denort:");
  console.error(compiled.failure.replace(/^/gm, "  | "));
  console.error("Packing instead; `deno task build --packed` skips the attempt.");
  return await pack();
}

try {
  await build(Deno.args.includes("--packed") ? pack : compileOrPack);
} catch (error) {
  console.error(`build failed: ${messageOf(error)}`);
  Deno.exit(1);
}
const mebibytes = Math.round((await Deno.stat(EXECUTABLE)).size / 2 ** 20);
console.log(`Built ${relative(Deno.cwd(), EXECUTABLE)} (${mebibytes} MiB), ${route}.`);
