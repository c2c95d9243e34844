// Paths on this machine, as they were typed.

import { homedir } from "node:os";
import { resolve } from "node:path";

const HOME = Deno.build.os === "windows" ? /^~(?=$|[/\\])/ : /^~(?=$|\/)/;

/** No shell expands the tilde of --basedir=~/node, or one that a program passes on. */
export function withHome(path: string): string {
  return path.replace(HOME, () => homedir());
}

/** As in Python, `..` is resolved without looking at links. */
export function absolutePath(path: string): string {
  return resolve(withHome(path));
}
