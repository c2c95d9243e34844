// Paths on this machine, as they were typed.

import { isAbsolute, resolve } from "node:path";
import { fileFailure, TahoeError } from "../../base/errors.ts";
import { quoted } from "../../base/quoting.ts";
import { workingDirectory } from "../../base/system/local/working_directory.ts";

const HOME = Deno.build.os === "windows" ? /^~(?=$|[/\\])/ : /^~(?=$|\/)/;

/** As `node:os` finds it, which is slow to load. */
export function homeDirectory(): string {
  return Deno.env.get(Deno.build.os === "windows" ? "USERPROFILE" : "HOME") ||
    process.getBuiltinModule("node:os").homedir();
}

/** No shell expands the tilde of --basedir=~/node, or one that a program passes on. */
export function withHome(path: string): string {
  return path.replace(HOME, () => homeDirectory());
}

/**
 * The absolute path that an argument names, as in base/byte_names.ts. As in Python, `..` is resolved
 * without looking at links.
 */
export function exactPath(argument: string): string {
  const path = withHome(argument);
  if (isAbsolute(path)) return resolve(path);
  try {
    return resolve(workingDirectory(), path);
  } catch (cause) {
    throw fileFailure("find the working directory", cause);
  }
}

/** The same for the runtime's own calls, which take only UTF-8. */
export function absolutePath(argument: string): string {
  const path = exactPath(argument);
  if (path.isWellFormed()) return path;
  throw new TahoeError("usage", `the path ${quoted(path)} is not UTF-8`, {
    hint: "only `tahoe backup`, `restore` and `diff` can use such a path",
  });
}
