// Starts a gateway's scheduled backups and its drop-upload. Only a node that has some loads this.

import { join } from "node:path";
import type { BackgroundJob } from "../../base/background_job.ts";
import { settlesWithin } from "../../base/clock.ts";
import { TahoeError } from "../../base/errors.ts";
import { watchFolders } from "../../base/system/local/folder_watch.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { mountPoints } from "../../base/system/mounts.ts";
import { readAliases } from "../../config/files/aliases.ts";
import { readDropUploadCap } from "../../config/files/drop_upload_cap.ts";
import { DropUpload } from "../backup/drop/drop_upload.ts";
import { ScheduledBackup } from "../backup/schedule/scheduled_backup.ts";
import { backupMetrics, dropUploadStatistics } from "../backup/statistics.ts";
import type { Unattended } from "../upkeep/assessment/unattended.ts";
import type { Assembly } from "./assembly.ts";
import type { GatewayService } from "./gateway.ts";

/** A mutable write runs to its end. After this long, closing the connections ends it. */
const STOP_MILLISECONDS = 1000;

/** Resolves to what tells how they stand. */
export async function startUnattended(
  { config, statistics, log, parts }: Assembly,
  { files: { clock }, tree }: GatewayService,
): Promise<() => Unattended> {
  const { directory, storage } = config;
  const folder = join(directory, "private");
  const ownFolders = [directory, folder, ...storage ? [storage.directory] : []];
  const host = { tree, clock, log, files: localFiles(), ownFolders };
  const stemOf = (name: string) => join(folder, "scheduled", name);
  const capOf = (alias: string) => capOfAlias(directory, alias);
  const backups = await Promise.all(
    (config.backups ?? []).map((backup) =>
      ScheduledBackup.open(backup, { ...host, mountPoints, stemOf, capOf })
    ),
  );
  const drop = config.dropUpload && new DropUpload(config.dropUpload, {
    ...host,
    watchFolders,
    readCap: () => readDropUploadCap(directory),
    recordPath: join(folder, "drop_upload.sqlite"),
  });

  const jobs: BackgroundJob[] = drop ? [...backups, drop] : backups;
  for (const job of jobs) job.start();
  parts.defer(async () => {
    await settlesWithin(clock, STOP_MILLISECONDS, Promise.all(jobs.map((job) => job.stop())));
  });
  const reports = () => backups.map(({ report }) => report);
  statistics.add({ metrics: () => backupMetrics(reports()) });
  if (drop) statistics.add(dropUploadStatistics(drop));
  return () => ({
    ...backups.length > 0 && { backups: reports() },
    ...drop && { dropUpload: drop.report },
  });
}

async function capOfAlias(directory: string, alias: string): Promise<string> {
  const cap = (await readAliases(directory)).get(alias);
  if (cap !== undefined) return cap;
  throw new TahoeError("config", `there is no alias "${alias}"`, {
    hint: "make it with `tahoe create-alias` or `tahoe add-alias`",
  });
}
