// Aliases: names for directory caps, kept in private/aliases as `NAME: CAP` lines.

import { join } from "node:path";
import { NO_BYTES, utf8 } from "../../base/bytes.ts";
import { fileFailure, systemCodeOf, TahoeError } from "../../base/errors.ts";

export const DEFAULT_ALIAS = "tahoe";
/** Room for a hundred thousand aliases. */
export const MAX_ALIASES_BYTES = 16 << 20;

/** Caps by name, as they were written. Each is checked when it is used. */
export type Aliases = ReadonlyMap<string, string>;

/** `directory` is the node's. Its private/root_dir.cap is the default alias, unless a line is. */
export async function readAliases(directory: string): Promise<Aliases> {
  const path = join(directory, "private", "aliases");
  const [root, listed] = await Promise.all([
    readIfThere(join(directory, "private", "root_dir.cap")),
    readIfThere(path),
  ]);
  const rootCap = decode(root).trim();
  return new Map([
    ...(rootCap ? [[DEFAULT_ALIAS, rootCap] as const] : []),
    ...parseAliases(decode(listed), path),
  ]);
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
