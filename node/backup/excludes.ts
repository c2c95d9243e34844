// What a backup leaves out.

import { basename, dirname } from "node:path";
import { messageOf, TahoeError } from "../../base/errors.ts";
import { printable } from "../../base/printable.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { nameMatcher, pathMatcher } from "./patterns.ts";

/** Tens of thousands of patterns. More is some other file, given by mistake. */
const MAX_LIST_BYTES = 1 << 20;

export const VCS_NAMES: readonly string[] = (
  "CVS RCS SCCS .git .gitignore .cvsignore .svn .arch-ids {arch} =RELEASE-ID =meta-update " +
  "=update .bzr .bzrignore .bzrtags .hg .hgignore _darcs"
).split(" ");

export interface Excludes {
  /** Patterns for a name, at any level. */
  readonly names?: readonly string[];
  /** Patterns for a path from the source, or for an absolute one within it. */
  readonly paths?: readonly string[];
  /** The contents of a directory with a CACHEDIR.TAG, but for that file. */
  readonly caches?: boolean;
  /** The contents of a mount point. */
  readonly otherFileSystems?: boolean;
}

export function excluder(patterns: readonly string[]): (name: string) => boolean {
  return nameMatcher(patterns.map((text) => text.trim()).filter(Boolean));
}

/** `source` is the absolute path of the top, and the result takes the names from there. */
export function pathExcluder(
  patterns: readonly string[],
  source: string,
): (path: readonly string[], isDirectory: boolean) => boolean {
  const top = source.split("/").filter(Boolean);
  const [fromTop, fromRoot] = [patterns, patterns.filter((pattern) => pattern.startsWith("/"))]
    .map(pathMatcher);
  if (patterns.length === 0) return () => false;
  return (path, isDirectory) =>
    fromTop.matches(path, isDirectory) || fromRoot.matches([...top, ...path], isDirectory);
}

export async function readExcludeList(path: string): Promise<string[]> {
  const pieces: Uint8Array<ArrayBuffer>[] = [];
  let length = 0;
  try {
    // It may be a pipe, as with `<(...)`, so its size is learnt by reading.
    for await (const piece of await piecesOf(path)) {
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

async function piecesOf(
  path: string,
): Promise<AsyncIterable<Uint8Array<ArrayBuffer>> | Iterable<Uint8Array<ArrayBuffer>>> {
  if (path.isWellFormed()) return (await Deno.open(path)).readable;
  using directory = await localFiles().openDirectory(dirname(path));
  using file = await directory.openFile(basename(path));
  const bytes = new Uint8Array(MAX_LIST_BYTES + 1);
  return [bytes.subarray(0, await file.read(bytes, 0))];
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
