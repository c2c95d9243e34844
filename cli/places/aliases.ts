// Adds to private/aliases.

import { dirname, join } from "node:path";
import {
  aliasNameProblem,
  lockAliases,
  readAliases,
  readAliasesAsUtf8,
} from "../../config/files/aliases.ts";
import { replaceFile } from "../../base/system/durable.ts";
import { concat, utf8 } from "../../base/bytes.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import { quoted } from "../../base/quoting.ts";

/** The name of a new alias as it was typed, with or without its colon. */
export function newAliasName(typed: string): string {
  const name = typed.replace(/:$/, "");
  const problem = aliasNameProblem(name);
  if (problem) throw new TahoeError("usage", problem);
  return name;
}

export async function checkAliasIsFree(directory: string, name: string): Promise<void> {
  if (!(await readAliases(directory)).has(name)) return;
  throw new TahoeError("conflict", `alias ${quoted(name)} already exists`, {
    hint: `to change it, edit ${join(directory, "private", "aliases")}`,
  });
}

/** Appends a line and keeps the others. Commands that do this at once take turns. */
export async function addAlias(directory: string, name: string, cap: string): Promise<void> {
  if (newAliasName(name) !== name || !/^[!-~]+$/.test(cap)) {
    throw new TahoeError("usage", "that name and cap do not make one line of the aliases file");
  }
  const path = join(directory, "private", "aliases");
  try {
    await Deno.mkdir(dirname(path), { recursive: true, mode: 0o700 });
    // People link this file to one that several nodes share.
    const target = await Deno.realPath(path).catch(() => path);
    using _ = await lockAliases(target);
    await checkAliasIsFree(directory, name);
    const older = await readAliasesAsUtf8(target);
    const separator = older.length === 0 || older.at(-1) === "\n".charCodeAt(0) ? "" : "\n";
    await replaceFile(target, concat([older, utf8(`${separator}${name}: ${cap}\n`)]), 0o600);
  } catch (cause) {
    if (cause instanceof TahoeError) throw cause;
    throw new TahoeError("io", `cannot write ${path}: ${messageOf(cause)}`, { cause });
  }
}
