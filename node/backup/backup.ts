// One backup, from the first look at its source to the link named Latest.

import { messageOf, TahoeError } from "../../base/errors.ts";
import { failedTo } from "../../base/failure.ts";
import { quoted } from "../../base/quoting.ts";
import type { LocalDirectory } from "../../base/system/local/files.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import type { GridFacts } from "../tree/tree.ts";
import { linkSnapshot } from "./archives.ts";
import { topMetadataOf } from "./format.ts";
import type { BackupRequest, BackupResult } from "./request.ts";
import { Cache } from "./save/cache.ts";
import { type Run, Transfers } from "./save/content.ts";
import { scan } from "./save/scan.ts";
import { Snapshot, type Top } from "./save/snapshot.ts";
import { checkStreamName, saveStream } from "./save/stream.ts";
import { isLocalFault, Tally } from "./save/tally.ts";
import { prepareTarget, type Route, secureTarget } from "./save/target.ts";
import { Trust } from "./save/trust.ts";

/** A run that takes longer, or over a tenth of a lease, looks again at its end also for what it reused. */
const LONG_RUN_SECONDS = 3600;

/** If it fails, Latest has not moved, and what was sent is remembered. It prints nothing. */
export async function runBackup(request: BackupRequest): Promise<BackupResult> {
  const { tree, target, source, clock, isDryRun } = request;
  if (typeof source !== "string") checkStreamName(source.name);
  const failure = new AbortController();
  const signal = AbortSignal.any([failure.signal, request.signal ?? []].flat());
  const facts = await tree.describeGrid({ signal });
  const isCached = !isDryRun || await Deno.stat(request.cachePath).then(() => true, () => false);
  using cache = new Cache(isCached ? request.cachePath : ":memory:", { isReadOnly: isDryRun });
  const tally = new Tally(request);
  const trust = new Trust(request, facts, cache, tally, signal);
  const run = { request, cache, trust, tally, transfers: new Transfers(facts), signal };

  const { top, route } = typeof source === "string"
    ? await saveTree(run, source, facts, failure)
    : await saveOneStream(run, source);
  if (isDryRun) {
    await secureTarget(run, route, false);
    return tally.result;
  }

  const children = top.directory.links().map(([name, link]) => [name, link.metadata] as const);
  const link = { readCap: top.cap!, metadata: topMetadataOf(top.saved, children) };
  const snapshot = await linkSnapshot(tree, target, link, { clock, signal })
    .catch(failedTo("link the snapshot"));
  // After the links, which write the last two directories anew.
  await secureTarget(run, route, tally.result.directories.sent + tally.result.files.sent > 0).catch(
    (error) => {
      if (!(error instanceof TahoeError)) throw error;
      tally.warn(
        "",
        `the directories that lead to the snapshot could not be checked: ${error.message}`,
      );
    },
  );
  return { snapshot, cap: top.cap, ...tally.result };
}

async function saveOneStream(
  run: Run,
  { name, content }: Exclude<BackupRequest["source"], string>,
): Promise<{ top: Top; route: Route }> {
  const route = await prepareTarget(run).catch(failedTo("prepare the target"));
  const top = await saveStream(run, name, content).catch(failedTo(`back up ${quoted(name)}`));
  await run.trust.recheck(run.tally.sentCaps);
  return { top, route };
}

async function saveTree(
  run: Run,
  source: string,
  { leaseSeconds }: GridFacts,
  failure: AbortController,
): Promise<{ top: Top; route: Route }> {
  const { request: { files = localFiles(), excludes, clock, isDryRun }, trust, tally, signal } =
    run;
  const cannotList = (cause: unknown): never => {
    if (!isLocalFault(cause)) throw cause;
    throw new TahoeError("io", `cannot list ${quoted(source)}: ${messageOf(cause)}`, { cause });
  };
  using local: LocalDirectory = await files.openDirectory(source).catch(cannotList);
  const listed = await scan(local, { excludes, isExact: files.isExact }, tally, signal)
    .catch(cannotList);
  const startedAt = clock.now();
  const route = await prepareTarget(run).catch(failedTo("prepare the target"));
  tally.start("saving");
  const snapshot = new Snapshot(run, listed, (error) => failure.abort(error));
  const top = await snapshot.save(local).catch(cannotList);
  const seconds = (clock.now() - startedAt) / 1000;
  const isLong = seconds > Math.min(LONG_RUN_SECONDS, leaseSeconds / 10);
  if (!isDryRun) await trust.recheck(isLong ? snapshot.caps : tally.sentCaps);
  return { top, route };
}
