// Places on the grid, as commands name them: ALIAS:path, DIRCAP/path, DIRCAP:./path or a bare path.

import { TahoeError } from "../../base/errors.ts";
import { type Aliases, DEFAULT_ALIAS, readAliases } from "../../config/files/aliases.ts";
import type { Globals } from "../syntax/command.ts";
import { nodeDirectoryOf } from "./node_directory.ts";
import { quoted } from "../../base/quoting.ts";
import type { Location } from "../../node/tree/tree.ts";

const CAP_START = /^\s*(?:ro\.|imm\.)?URI:/;
const DIRECTORY_CAP = /^(?:ro\.|imm\.)?URI:DIR2[\w-]*:[a-z\d:]*$/;

/** No name in its path is empty. */
export interface GridPath extends Location {
  /** The text ended in a slash, so it means a directory. */
  readonly trailingSlash: boolean;
}

interface AliasFlags {
  readonly "dir-cap"?: string;
}

/** The node's aliases, with --dir-cap as the default one. */
export async function aliasesOf(globals: Globals, flags: AliasFlags): Promise<Aliases> {
  const aliases = await readAliases(nodeDirectoryOf(globals));
  const cap = flags["dir-cap"]?.trim();
  if (cap === undefined) return aliases;
  if (!DIRECTORY_CAP.test(cap)) throw new TahoeError("usage", "--dir-cap is not a directory's cap");
  return new Map([...aliases, [DEFAULT_ALIAS, cap]]);
}

/** Parses an argument that can only be on the grid. The aliases are read only if it needs them. */
export async function gridPathOf(
  text: string,
  globals: Globals,
  flags: AliasFlags,
): Promise<GridPath> {
  return parseGridPath(text, CAP_START.test(text) ? new Map() : await aliasesOf(globals, flags));
}

/** A path with neither alias nor cap is below the default alias. */
export function parseGridPath(text: string, aliases: Aliases): GridPath {
  return parseUnlessLocal(text, aliases) ??
    below(capOfAlias(DEFAULT_ALIAS, aliases), withoutOuterSpaces(text));
}

/** Undefined for a local path: one with neither alias nor cap. */
export function parseUnlessLocal(text: string, aliases: Aliases): GridPath | undefined {
  const typed = withoutOuterSpaces(text);
  if (CAP_START.test(typed)) {
    const separator = /(?::\.)?\//.exec(typed);
    if (!separator) return below(typed.trim(), "");
    const rest = typed.slice(separator.index + separator[0].length);
    const cap = typed.slice(0, separator.index).trim();
    return { ...below(cap, rest), trailingSlash: typed.endsWith("/") };
  }
  const alias = /^([^/:]*):/.exec(typed)?.[1];
  if (alias === undefined) return undefined;
  if (Deno.build.os === "windows" && /^[a-z]$/i.test(alias)) return undefined;
  return below(capOfAlias(alias, aliases), typed.slice(alias.length + 1));
}

/** For messages, so it never holds the cap. */
export function describe({ path }: Pick<Location, "path">, ifNoPath = "the directory"): string {
  return path.length > 0 ? quoted(path.join("/")) : ifNoPath;
}

function below(cap: string, rest: string): GridPath {
  // Often an unset shell variable, so the path is not guessed at.
  if (rest.includes("//")) {
    throw new TahoeError("usage", `the path ${quoted(rest)} has an empty name between two slashes`);
  }
  return { root: cap, path: rest.split("/").filter(Boolean), trailingSlash: rest.endsWith("/") };
}

function capOfAlias(name: string, aliases: Aliases): string {
  const cap = aliases.get(name);
  if (cap === undefined) {
    throw new TahoeError("usage", `unknown alias ${quoted(name)}`, {
      hint: name === DEFAULT_ALIAS
        ? "paths without an alias use this one; make it with `tahoe create-alias tahoe`"
        : "make it with `tahoe create-alias` or `tahoe add-alias`; a cap starts with URI:",
    });
  }
  if (DIRECTORY_CAP.test(cap)) return cap;
  throw new TahoeError("config", `alias ${quoted(name)} does not hold a directory's cap`, {
    hint: "correct it in the node's private/aliases",
  });
}

function withoutOuterSpaces(text: string): string {
  return text.replace(/^ +|(?<! ) +$/g, "");
}
