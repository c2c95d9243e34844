// The dialect of Python's ConfigParser, with positions. Unlike Python, it takes a lone % as itself.

import { TahoeError } from "../../base/errors.ts";
import type { Place, Report } from "../diagnostic.ts";
import { placeIn, type SourceText } from "./source.ts";

/** A value given to a key, by tahoe.cfg or by a flag. */
export interface Assignment {
  readonly section: string;
  /** In lower case. */
  readonly name: string;
  readonly text: string;
  readonly keyPlace: Place;
  readonly valuePlace: Place;
}

export interface IniSection {
  readonly name: string;
  readonly place: Place;
}

/** In the order of the file, repeats included. */
export interface Ini {
  readonly sections: readonly IniSection[];
  readonly assignments: readonly Assignment[];
}

/** As in Python. */
const MAX_REFERENCE_DEPTH = 10;
/** References multiply: without this, ten short lines could ask for gigabytes. */
const MAX_REFERENCES = 100;

// What Python counts as space differs a little from JavaScript's \s.
// deno-lint-ignore no-control-regex
const NOT_SPACE = /[^\t-\r\x1c-\x20\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]/;

type OpenAssignment = Omit<Assignment, "text"> & { lines: string[]; indent: number };

export function readIni(text: SourceText, report: Report): Ini {
  const sections: IniSection[] = [];
  const started: OpenAssignment[] = [];
  let section: string | undefined;
  let open: OpenAssignment | undefined;
  // After a broken or missing header, its keys would each be reported again.
  let lost = false;
  text.lines.forEach((line, index) => {
    const content = strip(line);
    const indent = line.search(NOT_SPACE);
    const whole = placeIn(text, index, indent, content.length);
    if (/^[#;]/.test(content)) return;
    if (content === "" || (open && indent > open.indent)) return void open?.lines.push(content);

    open = undefined;
    const header = /^\[(.+)\]/s.exec(content);
    const delimiter = content.search(/[=:]/);
    if (header) {
      [section, lost] = [header[1], false];
      sections.push({ name: section, place: placeIn(text, index, indent, header[0].length) });
    } else if (content.startsWith("[")) {
      report.error(whole, "syntax", "this is not a section header", {
        help: "write it like [node]",
      });
      [section, lost] = [undefined, true];
    } else if (delimiter <= 0) {
      report.error(whole, "syntax", "this line is not a key with a value, a section or a comment", {
        help: 'write "key = value", or start a comment with #',
      });
    } else if (section === undefined) {
      if (lost) return;
      report.error(whole, "syntax", "this key comes before any section", {
        help: "put a header such as [node] above it",
      });
      lost = true;
    } else {
      const name = strip(content.slice(0, delimiter));
      const value = strip(content.slice(delimiter + 1));
      const keyPlace = placeIn(text, index, indent, name.length);
      const valuePlace = value
        ? placeIn(text, index, indent + content.length - value.length, value.length)
        : keyPlace;
      open = { section, name: name.toLowerCase(), keyPlace, valuePlace, lines: [value], indent };
      started.push(open);
    }
  });
  const raw = started.map(({ lines, indent: _, ...rest }) => ({
    ...rest,
    text: stripEnd(lines.join("\n")),
  }));
  return { sections, assignments: withReferencesFilled(raw, report) };
}

/** The line or lines that read back as `text`, here and in Python. */
export function formatAssignment(name: string, text: string): string {
  const lines = text.split("\n");
  const survives = text === stripEnd(text) && text.isWellFormed() && !/[\r\0]/.test(text) &&
    lines.every((line, i) => line === strip(line) && !(i > 0 && /^[#;]/.test(line)));
  if (!survives) throw new TahoeError("malformed", `tahoe.cfg cannot hold that value of ${name}`);
  return stripEnd(`${name} = ${lines.join("\n    ").replaceAll("%", "%%")}`);
}

/** `%%` is a percent sign, and `%(name)s` is the value of a key in the same section. */
function withReferencesFilled(raw: readonly Assignment[], report: Report): Assignment[] {
  const latest = new Map(raw.map((each) => [`${each.section}\n${each.name}`, each]));
  return raw.flatMap((assignment) => {
    // A value that a later line replaces is never looked at.
    if (latest.get(`${assignment.section}\n${assignment.name}`) !== assignment) return assignment;
    let problem: string | undefined;
    let references = 0;
    const fill = (text: string, depth: number): string =>
      text.replace(/%%|%\(([^)]{1,256})\)s/g, (whole, name?: string) => {
        if (name === undefined) return "%";
        const value = latest.get(`${assignment.section}\n${name.toLowerCase()}`)?.text;
        if (value === undefined) problem ??= `${whole} names no key of [${assignment.section}]`;
        else if (depth > MAX_REFERENCE_DEPTH || ++references > MAX_REFERENCES) {
          problem ??= `${whole} leads back to itself, or through too many keys`;
        }
        return problem ? "" : fill(value!, depth + 1);
      });
    const text = fill(assignment.text, 1);
    if (!problem) return { ...assignment, text };
    report.error(assignment.valuePlace, "syntax", problem, { help: "write %% for a percent sign" });
    return [];
  });
}

function strip(text: string): string {
  return stripEnd(text.slice(Math.max(0, text.search(NOT_SPACE))));
}

function stripEnd(text: string): string {
  let end = text.length;
  while (end > 0 && !NOT_SPACE.test(text[end - 1])) end--;
  return text.slice(0, end);
}
