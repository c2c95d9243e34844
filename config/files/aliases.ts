// Aliases: names for directory caps, kept in private/aliases as `NAME: CAP` lines.

import { join } from "node:path";
import { NO_BYTES, utf8 } from "../../base/bytes.ts";
import { fileFailure, systemCodeOf, TahoeError } from "../../base/errors.ts";

export const DEFAULT_ALIAS = "tahoe";
export const ALIASES_FILE = "private/aliases";
/** Room for a hundred thousand aliases. */
export const MAX_ALIASES_BYTES = 16 << 20;

/** Caps by name, as they were written. Each is checked when it is used. */
export type Aliases = ReadonlyMap<string, string>;

/** `directory` is the node's. Its private/root_dir.cap is the default alias, unless a line is. */
export async function readAliases(directory: string): Promise<Aliases> {
  const path = join(directory, ALIASES_FILE);
  const [root, listed] = await Promise.all([readRootDirAlias(directory), readIfThere(path)]);
  return new Map([...root, ...parseAliases(decode(listed), path)]);
}

export async function readRootDirAlias(directory: string): Promise<Aliases> {
  const cap = decode(await readIfThere(join(directory, "private", "root_dir.cap"))).trim();
  return new Map(cap ? [[DEFAULT_ALIAS, cap]] : []);
}

export function aliasNameProblem(name: string): string | undefined {
  const problem = ([
    [/:/, "contain colons"],
    [/\s/, "contain spaces"],
    [/[\p{Cc}\ufffd]/u, "contain control characters or bytes that are not UTF-8"],
    [/\//, "contain slashes"],
    [/^#/, "start with #"],
    [/^$/, "be empty"],
    [/^(?:ro\.|imm\.)?URI$/, "be the start of a cap"],
  ] as const).find(([pattern]) => pattern.test(name));
  return problem && `alias names cannot ${problem[1]}`;
}

/** Whoever changes the aliases file at `path` holds this meanwhile. */
export async function lockAliases(path: string): Promise<Disposable> {
  const lock = await Deno.open(`${path}.lock`, { createNew: true, write: true, mode: 0o600 })
    .catch((error) => {
      if (systemCodeOf(error) !== "EEXIST") throw error;
      return Deno.open(`${path}.lock`, { write: true });
    });
  await lock.lock(true);
  return lock;
}

/** Of two lines with one name, the later counts. */
export function parseAliases(text: string, path: string): Aliases {
  const aliases = new Map<string, string>();
  for (const [index, written] of text.split(/\r\n?|\n/).entries()) {
    const line = written.trim();
    if (line === "" || line.startsWith("#")) continue;
    const colon = line.indexOf(":");
    if (line.slice(0, colon + 1).includes("\ufffd")) {
      throw new TahoeError("config", `${path}:${index + 1}: the name is not UTF-8`, {
        hint: "save the file as UTF-8",
      });
    }
    if (colon < 0) {
      // The line is not shown: it may be the end of a cap that an editor wrapped.
      throw new TahoeError("config", `${path}:${index + 1}: the line has no colon`, {
        hint: "write each alias on one line, as `NAME: CAP`",
      });
    }
    aliases.set(line.slice(0, colon).trim(), line.slice(colon + 1).replace(/\s#.*/s, "").trim());
  }
  return aliases;
}

/** The file as it is, unless it has to be turned into UTF-8 before a line can be added. */
export async function readAliasesAsUtf8(path: string): Promise<Uint8Array> {
  const saved = await readIfThere(path);
  return encodingOf(saved) === "utf-8" ? saved : utf8(decode(saved));
}

async function readIfThere(path: string): Promise<Uint8Array> {
  try {
    if ((await Deno.stat(path)).size <= MAX_ALIASES_BYTES) return await Deno.readFile(path);
  } catch (cause) {
    if (systemCodeOf(cause) === "ENOENT") return NO_BYTES;
    throw fileFailure(`read ${path}`, cause);
  }
  throw new TahoeError("too-large", `cannot read ${path}: it is over ${MAX_ALIASES_BYTES} bytes`);
}

function decode(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** Windows tools save UTF-16, with a byte order mark. */
function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  return first === 0xfe && second === 0xff ? "utf-16be" : "utf-8";
}
