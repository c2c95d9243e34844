// Gives a gateway the directories that its grid file declares.

import { settlesWithin } from "../../base/clock.ts";
import { readSeenDirectories, writeSeenDirectories } from "../../config/files/directories_file.ts";
import type { Context } from "../files/context.ts";
import { DeclaredDirectories } from "../files/declared/directories.ts";
import type { Discovery } from "../grid/introducer/discovery.ts";
import type { Assembly } from "./assembly.ts";

/** Nodes that are started together have found each other by then. */
const PATIENCE_MILLISECONDS = 10_000;
/** After this long, closing the connections ends a request. */
const STOP_MILLISECONDS = 1000;

export async function startDirectories(
  { config, parts }: Assembly,
  files: Context,
  discovery: Discovery,
): Promise<DeclaredDirectories> {
  const directories = new DeclaredDirectories(files, {
    seen: await readSeenDirectories(config.directory),
    saveSeen: (seen) => writeSeenDirectories(config.directory, seen),
    absentIntroducers: () =>
      discovery.introducers.filter(({ route }) => !route).map(({ entry }) => entry.petname),
    patienceMilliseconds: PATIENCE_MILLISECONDS,
  });
  files.declared = directories;
  directories.start().declare(config.directories ?? []);
  parts.defer(async () => {
    await settlesWithin(files.clock, STOP_MILLISECONDS, directories.stop());
  });
  return directories;
}
