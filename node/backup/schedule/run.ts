// One run of a scheduled backup: the guard on its source, the snapshot, and then retention.

import { dirname, relative, sep } from "node:path";
import type { Clock } from "../../../base/clock.ts";
import type { Log } from "../../../base/log.ts";
import { isWithin } from "../../../base/paths.ts";
import type { LocalFiles } from "../../../base/system/local/files.ts";
import type { BackupConfig } from "../../../config/node_config.ts";
import { MAX_LISTED } from "../../upkeep/journal.ts";
import type { Location, Tree } from "../../tree/tree.ts";
import { runBackup } from "../backup.ts";
import { type Excludes, readExcludeList, VCS_NAMES } from "../excludes.ts";
import { forgetSnapshots } from "../forget.ts";
import { problemOf } from "../problem.ts";
import type { BackupEvent } from "../request.ts";
import { surveySource } from "./source_guard.ts";

export interface BackupHost {
  readonly tree: Tree;
  readonly clock: Clock;
  readonly log: Log;
  readonly files: LocalFiles;
  readonly mountPoints: () => Promise<string[]>;
  /** The path of a backup's own files, but for their ending. */
  readonly stemOf: (name: string) => string;
  /** They hold the node's keys and shares, which are never backed up. */
  readonly ownFolders: readonly string[];
}

export interface Outcome {
  readonly isComplete: boolean;
  readonly snapshot: string;
  readonly files: number;
  readonly bytes: number;
  readonly forgotten: number;
  /** What the snapshot lacks, or else why retention failed. */
  readonly problems: readonly string[];
}

/** Fails if it links no snapshot. */
export async function runScheduled(
  config: BackupConfig,
  target: Location,
  host: BackupHost,
  signal: AbortSignal,
): Promise<Outcome> {
  const [{ source, keep }, { tree, clock, files }] = [config, host];
  const stem = host.stemOf(config.name);
  const excludes = await excludesOf(config, host.ownFolders);
  const survey = () => surveySource({ ...host, source, excludes, file: `${stem}.mounts` });
  const before = await survey();
  await Deno.mkdir(dirname(stem), { recursive: true, mode: 0o700 });

  const problems = new Set(before.problems);
  const onEvent = (event: BackupEvent): void => {
    if (event.type === "warning" && problems.size < MAX_LISTED) problems.add(event.message);
  };
  const result = await runBackup({
    tree,
    target,
    source,
    cachePath: `${stem}.sqlite`,
    clock,
    signal,
    files,
    excludes,
    ignoresTimestamps: config.ignoresTimestamps,
    trustsCache: config.trustsCache,
    onEvent,
  });
  const count = result.files.sent + result.files.reused + result.specials;
  const made = { snapshot: result.snapshot!, files: count, bytes: result.bytes, forgotten: 0 };
  if (count === 0) problems.add("the snapshot holds no file");
  try {
    // A disk may have left during the run, or come: compare with how it began, and then note how it ends.
    if (before.problems.length === 0) await before.accept();
    const after = await survey();
    for (const problem of after.problems) problems.add(problem);
    if (problems.size === 0) await after.accept();
  } catch (error) {
    problems.add(problemOf(error));
  }
  if (problems.size > 0) return { ...made, isComplete: false, problems: [...problems] };

  try {
    const forgetting = keep && await forgetSnapshots(tree, target, { rules: keep, clock, signal });
    return { ...made, isComplete: true, forgotten: forgetting?.removed.length ?? 0, problems: [] };
  } catch (error) {
    return { ...made, isComplete: true, problems: [`retention failed: ${problemOf(error)}`] };
  }
}

async function excludesOf(config: BackupConfig, ownFolders: readonly string[]): Promise<Excludes> {
  const listed = config.excludeFrom ? await readExcludeList(config.excludeFrom) : [];
  const [source, ...own] = await Promise.all(
    [config.source, ...ownFolders].map((path) => Deno.realPath(path).catch(() => path)),
  );
  const literally = (path: string) => path.replaceAll(sep, "/").replace(/[*?[]/g, "[$&]");
  const inside = own.filter((folder) => isWithin(folder, source))
    .map((folder) => folder === source ? "*" : `./${literally(relative(source, folder))}`);
  return {
    names: [...config.excludeNames, ...listed, ...config.excludesVcs ? VCS_NAMES : []],
    paths: [...config.excludePaths, ...inside],
    caches: config.excludesCaches,
    otherFileSystems: config.staysOnFileSystem,
  };
}
