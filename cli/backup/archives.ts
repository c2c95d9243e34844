// The target of a backup: Archives/, which only grows, and Latest.

import { sleep, systemClock } from "../../base/clock.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { checkWritable } from "../copy/places.ts";
import { childOf, unlessNotFound } from "../../node/tree/locations.ts";
import { describe } from "../places/grid_path.ts";
import type { Entry, Location, Tree } from "../../node/tree/tree.ts";

/** Each is a second later than the last, so this many backups can end at the same moment. */
const MAX_NAMES_TRIED = 30;

/** Done first, so that a wrong target is known before anything is sent. */
export async function prepareArchives(tree: Tree, target: Location): Promise<void> {
  const archives = childOf(target, "Archives");
  const look = (): Promise<Entry | undefined> =>
    tree.stat(archives, { prefersChildren: true }).catch(unlessNotFound);
  const found = await look();
  if (found && found.kind !== "directory") {
    throw new TahoeError("conflict", `${describe(archives)} is not a directory`);
  }
  checkWritable(archives, found, describe(archives));
  if (found) return;
  await tree.makeDirectory(archives).catch(async (error) => {
    // Another backup may have made it just now.
    if ((await look())?.kind !== "directory") throw error;
  });
}

export async function linkSnapshot(tree: Tree, target: Location, readCap: string): Promise<void> {
  for (let tried = 1;; tried++) {
    const name = new Date().toISOString().replace("T", "_").replace(/\.\d+/, "");
    try {
      await tree.link(childOf(childOf(target, "Archives"), name), { readCap }, { replace: false });
      break;
    } catch (error) {
      if (!isKind(error, "conflict") || tried === MAX_NAMES_TRIED) throw error;
      await sleep(systemClock, 1001 - Date.now() % 1000);
    }
  }
  await tree.link(childOf(target, "Latest"), { readCap }, { replace: true });
}
