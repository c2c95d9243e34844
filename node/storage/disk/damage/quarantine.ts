// Keeps the files that gave way to new shares.

import { dirname } from "node:path";
import { isKind } from "../../../../base/errors.ts";
import { datedFiles, datedPath, directoryOf } from "./dated_files.ts";
import type { DiskFile } from "../disk.ts";
import type { Space } from "../space.ts";
import type { ShareTree } from "../tree.ts";

/** Anyone can upload a damaged share and then replace it, so no copy is made beyond these. */
export const MAX_QUARANTINED_FILES = 1000;
export const MAX_QUARANTINED_BYTES = 2 ** 30;
const PART_OF_SIZE_LIMIT = 0.1;
const COPY_CHUNK_SIZE = 2 ** 20;

export interface Place {
  readonly bucket: string;
  readonly shareNumber: number;
}

/**
 * Moves away a file that is no container, which no client can make. False if a share has the
 * place. The caller has the bucket's turn.
 */
export async function vacate(tree: ShareTree, place: Place, time: number): Promise<boolean> {
  try {
    using share = await tree.open(place.bucket, place.shareNumber);
    return share === undefined;
  } catch (error) {
    if (!isKind(error, "corrupt")) throw error;
  }
  await tree.moveOut(place.bucket, place.shareNumber, await freePath(tree, place, time));
  return true;
}

/** Returns where the copy is, or undefined if there is no room for it. Calls must not overlap. */
export async function keepCopy(
  tree: ShareTree,
  space: Space,
  source: Place & { file: DiskFile; size: number },
  time: number,
): Promise<string | undefined> {
  const { file, size } = source;
  const kept = await datedFiles(tree, "quarantine");
  if (kept.length >= MAX_QUARANTINED_FILES) return undefined;
  let total = size;
  for (const { path } of kept) total += (await tree.disk.stat(path))?.size ?? 0;
  const limit = Math.min(MAX_QUARANTINED_BYTES, PART_OF_SIZE_LIMIT * space.sizeLimit);
  if (total > limit || !await space.claim(size)) return undefined;
  await using undo = new AsyncDisposableStack();
  undo.defer(() => {
    space.release(size);
    space.finish(size);
  });
  const temp = undo.adopt(await tree.createTempFile("quarantine"), (temp) => tree.discard(temp));
  const chunk = new Uint8Array(Math.min(size, COPY_CHUNK_SIZE));
  for (let at = 0; at < size; at += chunk.length) {
    await temp.file.write(at, [await file.read(at, chunk.subarray(0, size - at))]);
  }
  await temp.file.sync();
  temp.file[Symbol.dispose]();
  const path = await freePath(tree, source, time);
  await tree.disk.rename(temp.path, path);
  await tree.disk.syncDirectory(dirname(path));
  return path;
}

async function freePath(tree: ShareTree, place: Place, time: number): Promise<string> {
  const directory = directoryOf(tree, "quarantine");
  await tree.disk.makeDirectory(directory);
  await tree.disk.syncDirectory(dirname(directory));
  for (let serial = 0;; serial++) {
    const path = datedPath(tree, "quarantine", { ...place, time, suffix: "replaced" }, serial);
    if (!await tree.disk.stat(path)) return path;
  }
}
