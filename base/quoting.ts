// Names on output. In 'single quotes' every character stands for itself; in "double quotes" a
// backslash starts an escape. Output is always UTF-8.

import { spelledOut } from "./byte_names.ts";

/** Control characters, non-characters and all beyond the first plane, as in Python Tahoe-LAFS. */
const UNUSUAL = "[^ -~\\xa0-\\ud7ff\\ue000-\\ufdcf\\ufdf0-\\ufffc]";
const NEEDS_DOUBLE_QUOTES = new RegExp(`'|${UNUSUAL}`, "u");
const NEEDS_ESCAPE = new RegExp(`(["$\`\\\\])|${UNUSUAL}`, "gu");

/** For a name inside a sentence. */
export function quoted(name: string): string {
  return NEEDS_DOUBLE_QUOTES.test(name) ? doubleQuoted(name) : `'${name}'`;
}

/** For a name in a column of its own: an ordinary one is left bare. */
export function quotedIfNeeded(name: string): string {
  return NEEDS_DOUBLE_QUOTES.test(name) || name.startsWith('"') ? quoted(name) : name;
}

/** For `ls`, whose readers expect any name that a terminal can show to be bare. */
export function quotedIfControl(name: string): string {
  return /[\p{Cc}\p{Cs}]/u.test(name) ? doubleQuoted(name) : name;
}

function doubleQuoted(name: string): string {
  const escaped = name.replace(NEEDS_ESCAPE, (character, special?: string) => {
    if (special) return `\\${special}`;
    if (/[\udc80-\udcff]/u.test(character)) return spelledOut(character);
    const code = character.codePointAt(0)!;
    const [letter, digits] = code > 0xffff ? ["U", 8] : code > 0xff ? ["u", 4] : ["x", 2];
    return `\\${letter}${code.toString(16).padStart(digits, "0")}`;
  });
  return `"${escaped}"`;
}
