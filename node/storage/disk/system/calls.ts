// Any call can block for as long as the disk likes, so calls go to the thread pool. A trip there
// costs more than reading a small share, so the kernel's cache is asked first.

import type { StatsFs } from "node:fs";
import { statfs } from "node:fs/promises";
import { dirname } from "node:path";
import { systemClock } from "../../../../base/clock.ts";
import { type CachedInfo, lookUpCached } from "../../../../base/system/kernel_cache.ts";
import { DiskCalls } from "../disk_calls.ts";

/** ext4, XFS and Btrfs, which open a file whose inode is in memory without waiting for anything. */
export const LOCAL_FILE_SYSTEMS: readonly number[] = [0xef53, 0x58465342, 0x9123683e];
const MAX_READ_SIZE = 2 ** 20;

/** One for the process, as the thread pool is. */
export const calls: DiskCalls = new DiskCalls(systemClock, (path) => statfs(dirname(path)));
const isLocal = new Map<bigint, boolean>();
/** At most one for each read that can run at once. */
const spareBuffers: Uint8Array[] = [];

export function measureDisk(path: string): Promise<StatsFs> {
  return calls.run("read", path, () => statfs(path));
}

/** Undefined if the disk has to be asked, and for what is not on a local file system. */
export function cachedInfoOf(path: string): CachedInfo | "absent" | undefined {
  if (calls.isStalled) return;
  const info = lookUpCached(path);
  if (typeof info === "string") return info === "absent" ? info : undefined;
  if (!isLocal.has(info.device)) {
    isLocal.set(info.device, false);
    measureDisk(path).then(
      ({ type }) => isLocal.set(info.device, LOCAL_FILE_SYSTEMS.includes(type)),
      () => isLocal.delete(info.device),
    );
  }
  return isLocal.get(info.device) ? info : undefined;
}

/**
 * Fills `into` as far as the file goes. `read` is given a buffer of its own: by the time a stalled
 * read returns, `into` may hold another share.
 */
export async function readOnPool(
  path: string,
  position: number,
  into: Uint8Array,
  read: (position: number, buffer: Uint8Array) => Promise<number>,
): Promise<number> {
  let filled = 0;
  while (filled < into.length) {
    const count = await calls.run("read", path, async (call) => {
      const buffer = spareBuffers.pop() ?? new Uint8Array(MAX_READ_SIZE);
      const count = await read(position + filled, buffer.subarray(0, into.length - filled));
      if (!call.isAbandoned) into.set(buffer.subarray(0, count), filled);
      spareBuffers.push(buffer);
      return count;
    });
    if (count === 0) break;
    filled += count;
  }
  return filled;
}
