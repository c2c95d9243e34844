// The real disk.

import { utf8 } from "../../../base/bytes.ts";
import { systemCodeOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { syncDirectory } from "../../../base/system/durable.ts";
import { type Libc, openLibc } from "../../../base/system/libc.ts";
import { openWholeSync } from "../../../base/system/whole_sync.ts";
import type { Disk } from "./disk.ts";
import { DiskStall } from "./disk_calls.ts";
import { cachedInfoOf, calls, LOCAL_FILE_SYSTEMS, measureDisk } from "./system/calls.ts";
import { LocalFile, patchLocal } from "./system/local_file.ts";
import { FILE_MODE, SystemFile } from "./system/system_file.ts";

export { measureDisk };

const MAX_REMEMBERED_LISTINGS = 256;
const MAX_REMEMBERED_NAMES = 16;
/** Of the clock that dates files. Linux's is 10 at most. */
const TICK_MILLISECONDS = 12;
const W_OK = 2;
const ACCESS_MILLISECONDS = 1000;

const listings = new Map<string, { names: string[]; changedAt: number }>();
let libc: Libc | undefined;
let lastWritable = { path: "", until: 0 };

export function logStalls(log: Log): Disposable {
  const watcher = (isStalled: boolean): void =>
    isStalled
      ? log("warning", "the storage disk has stalled; storage requests fail until it answers")
      : log("info", "the storage disk answers again");
  calls.watchers.add(watcher);
  return { [Symbol.dispose]: () => void calls.watchers.delete(watcher) };
}

function ignoreAbsence(error: unknown): undefined {
  const code = systemCodeOf(error);
  if (code !== "ENOENT" && code !== "ENOTDIR") throw error;
}

/** A request is often followed by another for the same bucket. The time of change vouches for it. */
function rememberListing(path: string, names: string[], changedAt: number, askedAt: number): void {
  // A second change within the same tick of the file system's clock would not show.
  const isTelling = askedAt - changedAt > (changedAt % 1000 === 0 ? 2000 : TICK_MILLISECONDS);
  if (!isTelling || names.length > MAX_REMEMBERED_NAMES) return;
  if (listings.size >= MAX_REMEMBERED_LISTINGS) listings.clear();
  listings.set(path, { names, changedAt });
}

export const systemDisk: Disk = {
  async open(path, mode) {
    return mode === "read" && LocalFile.open(path) || await SystemFile.open(path, mode);
  },
  writeFile: (path, content) =>
    calls.run("write", path, async (call) => {
      await Deno.writeFile(path, content, { createNew: true, mode: FILE_MODE });
      if (call.isAbandoned) await Deno.remove(path);
    }),
  async patch(path, position, bytes, isSynced = false) {
    if (await patchLocal(path, position, bytes, isSynced)) return;
    using file = await systemDisk.open(path, "update");
    await file.write(position, [bytes]);
    if (isSynced) await file.sync();
  },
  async stat(path) {
    const info = cachedInfoOf(path);
    if (info === "absent") return;
    return info ?? await calls.run("read", path, () => Deno.stat(path).catch(ignoreAbsence));
  },
  async list(path) {
    const info = cachedInfoOf(path);
    if (info === "absent") return [];
    const known = listings.get(path);
    if (known && known.changedAt === info?.changedAt) return [...known.names];
    const askedAt = Date.now();
    const names = await calls.run(
      "read",
      path,
      (call) =>
        Array.fromAsync(Deno.readDir(path), ({ name }) => (call.ticks = 0, name)).catch(
          ignoreAbsence,
        ),
    );
    if (info && names) rememberListing(path, [...names], info.changedAt, askedAt);
    return names ?? [];
  },
  async makeDirectory(path) {
    const info = cachedInfoOf(path);
    if (typeof info === "object" && info.isDirectory) return;
    await calls.run("write", path, () => Deno.mkdir(path, { recursive: true }));
  },
  syncDirectory: (path) => calls.run("sync", path, () => syncDirectory(path)),
  async openWholeSync(path) {
    const isKnown = LOCAL_FILE_SYSTEMS.includes((await measureDisk(path)).type);
    const whole = isKnown ? await calls.run("read", path, () => openWholeSync(path)) : undefined;
    return whole && { ...whole, sync: () => calls.run("sync", path, whole.sync) };
  },
  rename: (from, to) => calls.run("write", to, () => Deno.rename(from, to)),
  remove(path, options) {
    const remove = () => Deno.remove(path, options);
    // This can free a large file's blocks, which is slow on any disk.
    return calls.run("sync", path, remove).catch((error) => {
      // Or the temporary file of each upload that the stall ended would take up room until the next start.
      if (error instanceof DiskStall) calls.afterStall(remove);
      throw error;
    });
  },
  async freeSpace(path) {
    const [{ bavail, bsize }, isWritable] = await Promise.all([measureDisk(path), mayWrite(path)]);
    return isWritable ? bavail * bsize : 0;
  },
};

/** The runtime's own `access` does not see that a file system is read-only. */
async function mayWrite(path: string): Promise<boolean> {
  const access = (libc ??= openLibc())?.symbols.access;
  if (!access || lastWritable.path === path && performance.now() < lastWritable.until) return true;
  if (await calls.run("read", path, () => access(utf8(`${path}\0`), W_OK)) !== 0) return false;
  lastWritable = { path, until: performance.now() + ACCESS_MILLISECONDS };
  return true;
}
