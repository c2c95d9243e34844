// Changes one key of a tahoe.cfg, and leaves its comments and layout as they are.

import { Report } from "../diagnostic.ts";
import { formatAssignment, readIni } from "./ini.ts";
import type { SourceText } from "./source.ts";

/** For a key whose old and new values are one line each. */
export function withAssignment(
  source: SourceText,
  section: string,
  name: string,
  text: string,
): SourceText {
  const { sections, assignments } = readIni(source, new Report());
  const lines = [...source.lines];
  while (lines.at(-1) === "") lines.pop();
  const line = formatAssignment(name, text);
  const indentOf = (other = ""): string => /^\s*/.exec(other)![0];
  const old = assignments.findLast((one) =>
    one.section === section && one.name === name.toLowerCase()
  );
  const header = sections.find((one) => one.name === section)?.place.span?.line;
  if (old) {
    const index = old.keyPlace.span!.line - 1;
    lines[index] = indentOf(lines[index]) + line;
  } else if (header) {
    // A line that is indented further would become part of this value.
    const next = lines.slice(header).find((other) => /^\s*[^\s#;]/.test(other));
    lines.splice(header, 0, indentOf(next) + line);
  } else lines.push("", `[${section}]`, line);
  return { ...source, lines };
}
