// Every command may need this, so it stays clear of the rest of the layer, which is slow to load.

import { nameOfBytes } from "../../byte_names.ts";

const MAX_PATH_SIZE = 4096;

/** As in base/byte_names.ts. The runtime refuses one that is not UTF-8, so Linux is then asked. */
export function workingDirectory(): string {
  try {
    return Deno.cwd();
  } catch (error) {
    if (Deno.build.os !== "linux") throw error;
    const path = new Uint8Array(MAX_PATH_SIZE);
    const libc = Deno.dlopen("", {
      getcwd: { parameters: ["buffer", "usize"], result: "pointer" },
    });
    const found = libc.symbols.getcwd(path, BigInt(path.length));
    libc.close();
    if (!found) throw error;
    return nameOfBytes(path.subarray(0, path.indexOf(0)));
  }
}
