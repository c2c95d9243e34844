import type { LocalFiles } from "./files.ts";
import { linuxFiles } from "./linux_files.ts";
import { runtimeFiles } from "./runtime_files.ts";

let best: LocalFiles | undefined;

/** The most exact that this machine allows. */
export function localFiles(): LocalFiles {
  return best ??= Deno.build.os === "linux" && linuxFiles() || runtimeFiles;
}
