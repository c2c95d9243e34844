// Reads the web API's streamed walks: a line of JSON for each object, then one of statistics.

import { asciiJson } from "../../base/ascii_json.ts";
import { redact } from "../../core/redact.ts";
import type { Gateway } from "../../node/tree/web/client.ts";
import { linesOf, parseWalkLine, type WalkLine } from "../../node/tree/web/lines.ts";
import { print } from "../terminal/print.ts";
import { quoted } from "../../base/quoting.ts";
import { printable } from "../../base/printable.ts";

interface WalkOutcome {
  /** The walk reached its end, though it may have passed over some objects. */
  readonly finished: boolean;
  readonly errors: number;
}

/**
 * Prints what `show` makes of each file and directory, or with `raw` the JSON itself. Errors go to
 * stderr as they come.
 */
export async function walk(
  gateway: Gateway,
  route: string,
  { raw = false, show }: { raw?: boolean; show(visit: WalkLine): string[] },
): Promise<WalkOutcome> {
  using answer = await gateway.request("POST", route);
  let finished = false;
  let errors = 0;
  const complain = (text: string): void => {
    errors++;
    console.error(printable(redact(text)));
  };
  const outputFor = (line: string): string[] => {
    if (line.startsWith("ERROR:")) complain(line);
    // Python follows that line with a traceback.
    if (errors > 0 && !line.startsWith("{")) return raw ? [printable(line)] : [];
    const visit = parseWalkLine(line);
    finished = visit.type === "stats";
    if (visit.error) complain(complaintAbout(visit));
    const shown = visit.type === "file" || visit.type === "directory" ? show(visit) : [];
    return raw ? [asciiJson(line)] : shown;
  };
  for await (const lines of linesOf(answer.body)) await print(lines.flatMap(outputFor));
  if (!finished && errors === 0) complain("ERROR: the gateway ended the walk before it was done");
  return { finished, errors };
}

export function complaintAbout({ path, error }: Pick<WalkLine, "path" | "error">): string {
  return printable(redact(`ERROR: ${quoted(path.join("/") || "<root>")}: ${error}`));
}
