// The names that a backup leaves out: shell patterns with the meaning of Python's fnmatch.

import { messageOf, TahoeError } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";

/** Tens of thousands of patterns. More is some other file, given by mistake. */
const MAX_LIST_BYTES = 1 << 20;

export const VCS_NAMES: readonly string[] = (
  "CVS RCS SCCS .git .gitignore .cvsignore .svn .arch-ids {arch} =RELEASE-ID =meta-update " +
  "=update .bzr .bzrignore .bzrtags .hg .hgignore _darcs"
).split(" ");

type Token = "*" | ((character: string) => boolean);

/** A name is excluded if a pattern matches it as it is spelled, or when both are in NFC. */
export function excluder(patterns: readonly string[]): (name: string) => boolean {
  const spellings = (text: string): string[] => [...new Set([text, text.normalize("NFC")])];
  const compiled = patterns.map((text) => text.trim()).filter(Boolean).flatMap(spellings).map(
    parse,
  );
  if (compiled.length === 0) return () => false;
  return (name) =>
    spellings(name).map((text) => [...text])
      .some((characters) => compiled.some((tokens) => matches(tokens, characters)));
}

function parse(pattern: string): Token[] {
  return [...pattern.matchAll(/\[(!|(?!!))(.[^\]]*)\]|./gsu)].map(([text, negated, set]): Token => {
    if (text === "*") return "*";
    if (text === "?") return () => true;
    if (set === undefined) return (character) => character === text;
    const ranges = [...set.matchAll(/(.)(?:-(.))?/gsu)]
      .map(([, low, high = low]) => [low.codePointAt(0)!, high.codePointAt(0)!]);
    return (character) => {
      const code = character.codePointAt(0)!;
      return ranges.some(([low, high]) => low <= code && code <= high) !== (negated === "!");
    };
  });
}

/** Only the latest star is ever tried again, so no pattern takes exponential time. */
function matches(tokens: readonly Token[], name: readonly string[]): boolean {
  let [next, afterStar, starEnd] = [0, -1, 0];
  for (let at = 0; at < name.length;) {
    const token = tokens[next++];
    if (token === "*") [afterStar, starEnd] = [next, at];
    else if (token?.(name[at])) at++;
    else if (afterStar < 0) return false;
    else [next, at] = [afterStar, ++starEnd];
  }
  return tokens.slice(next).every((token) => token === "*");
}

export async function readExcludeList(path: string): Promise<string[]> {
  const pieces: Uint8Array<ArrayBuffer>[] = [];
  let length = 0;
  try {
    // It may be a pipe, as with `<(...)`, so its size is learnt by reading.
    for await (const piece of (await Deno.open(path)).readable) {
      pieces.push(piece);
      if ((length += piece.length) > MAX_LIST_BYTES) {
        throw new Error(`it is over ${MAX_LIST_BYTES} bytes`);
      }
    }
  } catch (cause) {
    const message = `cannot read the exclude file ${printable(path)}: ${messageOf(cause)}`;
    throw new TahoeError("io", message, { cause });
  }
  return parseExcludeList(await new Blob(pieces).bytes(), path);
}

/** A list that was misread would let private files into the backup, so nothing is guessed. */
export function parseExcludeList(bytes: Uint8Array, path: string): string[] {
  const mark = bytes.subarray(0, 2).toHex();
  const encoding = mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8";
  const lines = new TextDecoder(encoding).decode(bytes).split(/\r\n|\r|\n/);
  const bad = lines.findIndex((line) => /[\0\ufffd]/.test(line));
  if (bad >= 0) {
    throw new TahoeError("malformed", `${printable(path)}:${bad + 1}: this is not UTF-8 text`, {
      hint: "save the exclude file as UTF-8, with one pattern on each line",
    });
  }
  // Ctrl-Z is the end-of-file mark of DOS editors.
  return lines.map((line) => line.replace(/\cZ$/, "").trim()).filter(Boolean);
}
