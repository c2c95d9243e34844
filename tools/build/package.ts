// `deno task package`: dist/package, which npm builds before it packs, or installs from git.
// Deno runs no TypeScript from under node_modules, so the package holds bundles.

import { join } from "node:path";
import { exclusively, ROOT } from "../checkout.ts";
import { bundle } from "./bundle.ts";

const FOLDER = join(ROOT, "dist", "package");

/** The tuning and the flags are kept in one place, the packed executable's launcher. */
async function launcher(): Promise<string> {
  const read = (name: string) => Deno.readTextFile(join(import.meta.dirname!, name));
  const packed = await read("launcher.sh");
  const settings = packed.match(/^(?:export (?:MALLOC|DENO)_|unset ).*\n/gm)!.join("");
  const [exec] = packed.match(/^exec [^]*/m)!;
  return await read("package_launcher.sh") + settings + exec;
}

await exclusively("build", async () => {
  await Deno.mkdir(FOLDER, { recursive: true });
  await bundle("cli/main.ts", join(FOLDER, "tahoe.mjs"));
  await bundle("mod.ts", join(FOLDER, "mod.mjs"));
  await Deno.writeTextFile(join(FOLDER, "tahoe"), await launcher(), { mode: 0o755 });
});
