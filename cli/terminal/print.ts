// Results on stdout. Unlike `console.log`, these fail if the text could not be written.

import { utf8 } from "../../base/bytes.ts";
import { saveToStdout } from "../places/output_file.ts";

export async function print(lines: string | readonly string[]): Promise<void> {
  const all = typeof lines === "string" ? [lines] : lines;
  if (all.length > 0) await saveToStdout([utf8(`${all.join("\n")}\n`)]);
}
