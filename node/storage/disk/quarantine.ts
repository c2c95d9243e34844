// Takes a bad share out of service, and keeps every byte of it.

import { dirname, join } from "node:path";
import { datedName, directoryOf } from "./dated_files.ts";
import type { ShareTree } from "./tree.ts";

/** Call it within `store.inspect`. Returns where the file is now. */
export async function quarantine(
  tree: ShareTree,
  bucket: string,
  shareNumber: number,
  time: number,
): Promise<string> {
  const directory = directoryOf(tree, "quarantine");
  await tree.disk.makeDirectory(directory);
  await tree.disk.syncDirectory(dirname(directory));
  for (let serial = 0;; serial++) {
    const path = join(directory, datedName(time, serial, bucket, shareNumber));
    if (await tree.disk.stat(path)) continue;
    await tree.moveOut(bucket, shareNumber, path);
    return path;
  }
}
