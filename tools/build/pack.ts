// The packed route: launcher.sh, the program's chunks and the running `deno`, joined into one file.

import { createHash } from "node:crypto";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { replaceFile } from "../../base/system/durable.ts";
import { concat, utf8 } from "../../base/bytes.ts";
import { unlessMissing } from "../../base/errors.ts";
import { CACHE } from "../checkout.ts";
import { bundleInChunks } from "./bundle.ts";

/** The launcher is padded to this size, so that it can hold the offsets of what follows it. */
const LAUNCHER_SIZE = 32768;

export async function pack(): Promise<Uint8Array> {
  const chunks = [...await bundleInChunks()];
  // A script that writes them needs no tool but the shell.
  const program = utf8(
    chunks.map(([name, text]) => `printf %s '${text.replaceAll("'", "'\\''")}' >${name} || exit\n`)
      .join(
        "",
      ),
  );
  const runtime = await Deno.readFile(Deno.execPath());
  const runtimeKey = keyOf(runtime);
  const packedProgram = gzipSync(program);
  const packedRuntime = await packRuntime(runtime, runtimeKey);
  const values: Record<string, string | number> = {
    PROGRAM_KEY: keyOf(program),
    CHUNK_NAMES: chunks.map(([name]) => name).join(" "),
    CHUNK_SIZES: chunks.map(([name, text]) => `${text.length} ${name}`).join(" "),
    PROGRAM_OFFSET: LAUNCHER_SIZE,
    PROGRAM_LENGTH: packedProgram.length,
    RUNTIME_KEY: runtimeKey,
    RUNTIME_SIZE: runtime.length,
    RUNTIME_OFFSET: LAUNCHER_SIZE + packedProgram.length,
    RUNTIME_LENGTH: packedRuntime.length,
  };
  const template = await Deno.readTextFile(join(import.meta.dirname!, "launcher.sh"));
  const launcher = new Uint8Array(LAUNCHER_SIZE).fill("\n".charCodeAt(0));
  launcher.set(utf8(template.replace(/@([A-Z_]+)@/g, (_, name) => String(values[name]))));
  return concat([launcher, packedProgram, packedRuntime]);
}

function keyOf(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex").slice(0, 16);
}

/** Compressing the runtime is most of a first build, so the result is kept. */
async function packRuntime(runtime: Uint8Array, key: string): Promise<Uint8Array> {
  const path = join(CACHE, `deno-${key}.gz`);
  const kept = await Deno.readFile(path).catch(unlessMissing);
  if (kept) return kept;
  const packed = gzipSync(runtime);
  await replaceFile(path, packed);
  return packed;
}
