// The most memory that the command and the gateway hold, to back up and restore very many files.

import { Grid } from "../grid/grid.ts";
import { tahoeOf } from "../grid/implementations.ts";
import { runOk } from "../grid/process.ts";
import { type Context, MIB, type Result, timed } from "./group.ts";
import { startBackupGrid } from "./restic.ts";
import { type Mix, requireSameTrees, writeTree } from "./source_tree.ts";
import { peakMemoryOf } from "./usage.ts";

const FULL_FILES = 200_000;
const QUICK_FILES = 400;
const LIMIT_MIB = 400;
/** Only one in four has shares, so that it takes minutes. The others are held in their caps. */
const MIX: Mix = [[750, 8, 55], [250, 56, 4000]];

export async function forest({ quick, grids }: Context): Promise<Result[]> {
  const files = quick ? QUICK_FILES : FULL_FILES;
  await grids.rest();
  await using grid = new Grid();
  const [source, copy, record] = ["source", "copy", "peak"].map((name) => grid.path(name));
  writeTree(source, files, MIX);
  const gateway = await startBackupGrid(grid);
  const tahoe = [...await tahoeOf("ours"), "-d", gateway.directory];

  const measure = async (work: string, ...args: string[]): Promise<Result[]> => {
    await gateway.restart();
    await gateway.waitForServers(grid.servers.length);
    const argv = ["/usr/bin/time", "--format=%M", `--output=${record}`, ...tahoe, ...args];
    const [, seconds] = await timed(() => runOk(argv, { timeout: Infinity }));
    const peak = (whose: string, bytes: number): Result => (
      { name: `the ${whose}'s peak memory`, unit: "MiB", value: bytes / MIB, limit: LIMIT_MIB }
    );
    return [
      { name: `${work} of ${files} files`, unit: "s", value: seconds },
      peak("command", 1024 * Number(await Deno.readTextFile(record))),
      peak("gateway", peakMemoryOf(gateway)),
    ];
  };
  const results = [
    ...await measure("first backup", "backup", source, "tahoe:backup"),
    ...await measure("unchanged backup", "backup", source, "tahoe:backup"),
    ...await measure("restore", "restore", "tahoe:backup", copy),
  ];
  await requireSameTrees(source, copy);
  return results;
}
