// Paths on this machine, as they were typed.

import { resolve } from "node:path";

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

/** As in Python, `..` is resolved without looking at links. */
export function absolutePath(path: string): string {
  return resolve(withHome(path));
}
