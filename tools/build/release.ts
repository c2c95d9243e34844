// The executables of a release, and their checksums.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { TahoeError, unlessMissing } from "../../base/errors.ts";
import { VERSION } from "../../core/version.ts";

export const TARGETS: readonly string[] = [
  "x86_64-unknown-linux-gnu",
  "aarch64-unknown-linux-gnu",
  "x86_64-apple-darwin",
  "aarch64-apple-darwin",
  "x86_64-pc-windows-msvc",
];

type Compiler = (target: string) => Promise<Uint8Array | { failure: string }>;

/** Replaces `folder` only once every target is built. Resolves to the text of SHA256SUMS. */
export async function writeRelease(
  folder: string,
  targets: readonly string[],
  compileFor: Compiler,
): Promise<string> {
  const draft = `${folder}.draft`;
  await remove(draft);
  await Deno.mkdir(draft, { recursive: true });
  try {
    let sums = "";
    for (const target of targets) {
      const executable = await compileFor(target);
      if (!(executable instanceof Uint8Array)) throw notCompiled(target, executable.failure);
      const name = `tahoe-${VERSION}-${target}${target.includes("windows") ? ".exe" : ""}`;
      await Deno.writeFile(join(draft, name), executable, { mode: 0o755 });
      sums += `${createHash("sha256").update(executable).digest("hex")}  ${name}\n`;
    }
    await Deno.writeTextFile(join(draft, "SHA256SUMS"), sums);
    await remove(folder);
    await Deno.rename(draft, folder);
    return sums;
  } finally {
    await remove(draft);
  }
}

function notCompiled(target: string, failure: string): TahoeError {
  const said = failure.replace(/^/gm, "  | ");
  return new TahoeError("io", `\`deno compile\` failed for ${target}:\n${said}`, {
    hint: "it has to download each platform's base binary, denort, from dl.deno.land. " +
      "Without that, `deno task build --packed` makes an executable for this platform alone",
  });
}

function remove(folder: string): Promise<void> {
  return Deno.remove(folder, { recursive: true }).catch(unlessMissing);
}
