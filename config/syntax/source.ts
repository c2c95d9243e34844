// The one place where a file's bytes become text, whichever way an editor saved them.

import type { Place, Report } from "../diagnostic.ts";

export interface SourceFile {
  readonly path: string;
  readonly bytes: Uint8Array;
}

export interface SourceText {
  readonly path: string;
  readonly lines: readonly string[];
}

/** Room for ten thousand servers, and a stop for a file that was put here by mistake. */
export const MAX_SOURCE_SIZE = 8 * 1024 * 1024;

const LINE_BREAK = /\r*\n|\r/;

export function decodeSource({ path, bytes }: SourceFile, report: Report): SourceText | undefined {
  if (bytes.length > MAX_SOURCE_SIZE) {
    report.error({ file: path }, "unreadable", `the file is over ${MAX_SOURCE_SIZE >> 20} MiB`);
    return;
  }
  const encoding = encodingOf(bytes);
  // Files that were joined together have a byte-order mark at the start of a later line.
  const lines = new TextDecoder(encoding).decode(bytes).split(LINE_BREAK)
    .map((line) => line.replace(/^\ufeff+/, ""));
  const text = { path, lines };
  const flaw = isEncodedIn(encoding, bytes) ? "\0" : "\ufffd";
  const index = lines.findIndex((line) => line.includes(flaw));
  if (index < 0) return text;
  const message = flaw === "\0"
    ? "the file holds a zero byte, so it is damaged, or is not UTF-8 or UTF-16 text"
    : `the file is not ${encoding.toUpperCase()}, and its code page cannot be told from its bytes`;
  report.error(placeIn(text, index, lines[index].indexOf(flaw), 1), "encoding", message, {
    help: "save it as UTF-8",
  });
}

/** `index` and `offset` count from 0. */
export function placeIn(text: SourceText, index: number, offset: number, length: number): Place {
  const span = { line: index + 1, column: offset + 1, length, source: text.lines[index] ?? "" };
  return { file: text.path, span };
}

/** What a file of one value holds, without the space around it. */
export function soleValueOf(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).trim();
}

// Without a mark, the first character is ASCII, so UTF-16 shows by which half of it is zero.
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return "utf-16be";
  return "utf-8";
}

function isEncodedIn(encoding: string, bytes: Uint8Array): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
