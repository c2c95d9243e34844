// `deno task zfec`: compiles the erasure kernel into the module that carries it.

import { Buffer } from "node:buffer";
import asc from "assemblyscript/asc";

const SOURCE = new URL("kernel.as", import.meta.url);
export const KERNEL_MODULE = new URL("../../core/erasure/kernel_wasm.ts", import.meta.url);

/** The text that `KERNEL_MODULE` should have. */
export async function generateKernelModule(): Promise<string> {
  const { error, stderr, binary } = await asc.compileString(await Deno.readTextFile(SOURCE), {
    optimizeLevel: 3,
    runtime: "stub",
    importMemory: true,
    enable: ["simd", "relaxed-simd"],
  });
  if (error || !binary) throw new Error(`cannot compile the erasure kernel:\n${stderr}`);
  const lines = Buffer.from(binary).toString("base64").match(/.{1,92}/g)!;
  return [
    "// Generated from tools/zfec/kernel.as by `deno task zfec`. Do not edit.",
    "",
    "export const KERNEL_BASE64: string = `",
    ...lines,
    "`;",
    "",
  ].join("\n");
}

if (import.meta.main) await Deno.writeTextFile(KERNEL_MODULE, await generateKernelModule());
