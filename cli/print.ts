// Results on stdout. Unlike `console.log`, these fail if the text could not be written.

import { utf8 } from "../core/bytes.ts";
import { saveToStdout } from "./output_file.ts";

export async function print(lines: string | readonly string[]): Promise<void> {
  const all = typeof lines === "string" ? [lines] : lines;
  if (all.length > 0) await saveToStdout([utf8(`${all.join("\n")}\n`)]);
}

/** The same JSON, in characters that cannot steer a terminal. */
export function asciiJson(json: string): string {
  return json.replace(
    /[^\t\n\r -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
