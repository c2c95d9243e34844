// The patterns that `backup` leaves out, and that `diff` therefore does not count as added.

import { TahoeError } from "../../base/errors.ts";
import { quoted } from "../../base/quoting.ts";
import { type Excludes, readExcludeList, VCS_NAMES } from "../../node/backup/excludes.ts";
import { exactPath, withHome } from "../places/local_path.ts";
import type { Flags, FlagValues } from "../syntax/command.ts";

export const EXCLUDE_FLAGS = {
  exclude: {
    value: "PATTERN",
    repeatable: true,
    help: "leave out files and directories whose name matches, at any level",
  },
  "exclude-path": {
    value: "PATTERN",
    repeatable: true,
    help: "leave out what has this path from the top; ** is any number of directories",
  },
  "exclude-from": { value: "FILE", repeatable: true, help: "read patterns, one on each line" },
  "exclude-from-utf-8": { value: "FILE", repeatable: true, help: "the same as --exclude-from" },
  "exclude-vcs": { help: "leave out the files of version control systems, such as .git" },
} as const satisfies Flags;

export async function excludesOf(flags: FlagValues<typeof EXCLUDE_FLAGS>): Promise<Excludes> {
  const names = [flags.exclude ?? [], flags["exclude-vcs"] ? VCS_NAMES : []];
  for (const list of [flags["exclude-from"] ?? [], flags["exclude-from-utf-8"] ?? []].flat()) {
    names.push(await readExcludeList(exactPath(list)));
  }
  const useless = flags["exclude-path"]?.find((path) =>
    path === "" || path.split("/").includes("..")
  );
  if (useless !== undefined) {
    throw new TahoeError("usage", `--exclude-path=${quoted(useless)} can match nothing`, {
      hint: "give a path from the top of the directory, without ..",
    });
  }
  for (const pattern of names.flat()) {
    // Within brackets, a slash is one choice among others.
    if (!pattern.replace(/\[[^\]]+\]/g, "").includes("/")) continue;
    console.error(
      `WARNING: the pattern ${
        quoted(pattern)
      } excludes nothing, since no name has a slash; --exclude-path takes a path`,
    );
  }
  return { names: names.flat(), paths: flags["exclude-path"]?.map(withHome) };
}
