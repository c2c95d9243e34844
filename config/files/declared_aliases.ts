// The lines of private/aliases that come from a grid file, among those added by hand.
//
// Python reads no other file, so both kinds share this one. A comment holds the digest of each declared
// line. A line that has been edited no longer matches, and so counts as added by hand.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { concat, NO_BYTES, textOf, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import {
  type Aliases,
  ALIASES_FILE,
  parseAliases,
  readAliasesAsUtf8,
  readRootDirAlias,
} from "./aliases.ts";

const COMMENT = /^# From the grid file, ([0-9a-f]{12})\s*$/;

export function formatDeclaredAliases(aliases: Aliases): string {
  return [...aliases].map(([name, cap]) => {
    const line = `${name}: ${cap}`;
    return `# From the grid file, ${digestOf(utf8(line))}\n${line}\n`;
  }).join("");
}

export function declaredAliasesIn(file: Uint8Array): Aliases {
  return parseAliases(textOf(partsOf(file).declared), ALIASES_FILE);
}

/**
 * The aliases file that the node in `directory` should have, with `declared` in place of the declared
 * lines that it has. Undefined if neither has any.
 */
export async function mergedAliases(
  directory: string,
  declared: Uint8Array = NO_BYTES,
): Promise<Uint8Array | undefined> {
  const path = join(directory, ALIASES_FILE);
  const live = await readAliasesAsUtf8(path);
  const { declared: before, byHand } = partsOf(live);
  if (declared.length + before.length === 0) return;
  const wanted = declaredAliasesIn(declared);
  // As it is, so that a mistake is reported with its own line's number.
  parseAliases(textOf(live), path);
  const isDeclared = ([name, cap]: [string, string], file: string): boolean => {
    if ((wanted.get(name) ?? cap) === cap) return wanted.has(name);
    throw new TahoeError("conflict", `the alias "${name}" is declared, and ${file} has another`, {
      hint: "nothing was changed; rename one of the two, or declare the directory that is there " +
        "and adopt its cap with `tahoe config secrets GRIDFILE --set NAME`",
    });
  };
  for (const alias of await readRootDirAlias(directory)) {
    isDeclared(alias, join(directory, "private", "root_dir.cap"));
  }
  const kept = byHand.filter((line) => {
    const [alias] = parseAliases(textOf(line), path);
    return !alias || !isDeclared(alias, path);
  });
  return concat([...kept, declared]);
}

/** Other nodes may share the file that it leads to. */
export async function refuseLinkedAliases(directory: string): Promise<void> {
  const path = join(directory, ALIASES_FILE);
  if (!(await Deno.lstat(path).catch(() => undefined))?.isSymlink) return;
  throw new TahoeError("conflict", `cannot put declared aliases in ${path}: it is a link`, {
    hint: "nothing was changed; replace the link by a copy of the file",
  });
}

/** Lines keep their bytes, whatever those are, and each ends in a line break. */
function partsOf(file: Uint8Array): { declared: Uint8Array; byHand: Uint8Array[] } {
  const text = Buffer.from(file).toString("latin1").replace(/^\xef\xbb\xbf/, "");
  const lines = text.match(/[^\r\n]*(?:\r\n?|\n)|[^\r\n]+/g) ?? [];
  const digests = new Set(lines.flatMap((line) => COMMENT.exec(line)?.[1] ?? []));
  const [declared, byHand]: Uint8Array[][] = [[], []];
  for (const line of lines.filter((line) => !COMMENT.test(line))) {
    const isDeclared = digests.size > 0 &&
      digests.has(digestOf(Buffer.from(line.replace(/^[ \t]+|[ \t\r\n]+$/g, ""), "latin1")));
    const whole = /[\r\n]$/.test(line) ? line : `${line}\n`;
    (isDeclared ? declared : byHand).push(Buffer.from(whole, "latin1"));
  }
  return { declared: concat(declared), byHand };
}

function digestOf(line: Uint8Array): string {
  return createHash("sha256").update(line).digest("hex").slice(0, 12);
}
