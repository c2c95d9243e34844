// `deno task release [TARGET...]`

import { join } from "node:path";
import { messageOf, TahoeError } from "../base/errors.ts";
import { BUNDLE, bundle } from "./build/bundle.ts";
import { compile } from "./build/compile.ts";
import { TARGETS, writeRelease } from "./build/release.ts";
import { exclusively, ROOT } from "./checkout.ts";

if (Deno.args.some((arg) => !TARGETS.includes(arg))) {
  console.error(`usage: deno task release [TARGET...]\ntargets: ${TARGETS.join(" ")}`);
  Deno.exit(2);
}

const folder = join(ROOT, "dist", "release");
const targets = Deno.args.length > 0 ? [...new Set(Deno.args)] : TARGETS;
try {
  const sums = await exclusively("build", async () => {
    await bundle();
    return await writeRelease(folder, targets, (target) => compile(BUNDLE, target));
  });
  console.log(`${sums}Wrote these and SHA256SUMS to ${folder}.`);
} catch (error) {
  console.error(`release failed: ${messageOf(error)}`);
  if (error instanceof TahoeError && error.hint) console.error(`hint: ${error.hint}`);
  Deno.exit(1);
}
