import { join } from "node:path";
import { TahoeError } from "../../base/errors.ts";
import type { Globals } from "../syntax/command.ts";
import { absolutePath, homeDirectory } from "./local_path.ts";

/** The absolute path of the node that a command is about. */
export function nodeDirectoryOf(
  globals: Globals,
  given: { basedir?: string; positional?: string } = {},
): string {
  const choices = Object.entries({
    "--node-directory (-d)": globals["node-directory"],
    "--basedir (-C)": given.basedir,
    "a NODEDIR argument": given.positional,
  }).filter((choice): choice is [string, string] => choice[1] !== undefined);
  if (choices.length === 0) return join(homeDirectory(), ".tahoe");
  if (choices.length > 1) {
    throw new TahoeError("usage", `${choices[0][0]} and ${choices[1][0]} cannot both be used`, {
      hint: "name the node's directory once",
    });
  }
  const [[how, path]] = choices;
  // An unset shell variable must not turn into the current directory, or into somebody's ~/.tahoe.
  if (path === "") throw new TahoeError("usage", `${how} is empty`);
  return absolutePath(path);
}

/** For a node that is no gateway: ~/.tahoe is where every other command looks for one. */
export function namedDirectoryOf(
  globals: Globals,
  given: { basedir?: string; positional?: string },
  { node, example }: { node: string; example: string },
): string {
  if ((given.positional ?? given.basedir ?? globals["node-directory"]) === undefined) {
    throw new TahoeError("usage", `${node} has no default directory`, {
      hint: `name one, as in \`${example}\``,
    });
  }
  return nodeDirectoryOf(globals, given);
}
