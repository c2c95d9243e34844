// The target of a backup: Archives/, which only grows, and Latest.

import { sleep, systemClock } from "../../base/clock.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import { checkWritable } from "../copy/places.ts";
import { contentOf, type Gateway } from "../../node/tree/web/client.ts";
import { childOf, describe, type GridPath, routeOf } from "../places/grid_path.ts";
import type { NodeJson } from "../../node/tree/web/listing.ts";

/** Each is a second later than the last, so this many backups can end at the same moment. */
const MAX_NAMES_TRIED = 30;

/** Done first, so that a wrong target is known before anything is sent. */
export async function prepareArchives(gateway: Gateway, target: GridPath): Promise<void> {
  const archives = childOf(target, "Archives");
  const look = (): Promise<NodeJson | undefined> =>
    gateway.node(routeOf(archives)).catch((error) => {
      if (!isKind(error, "not-found")) throw error;
      return undefined;
    });
  const found = await look();
  if (found && found[0] !== "dirnode") {
    throw new TahoeError("conflict", `${describe(archives)} is not a directory`);
  }
  checkWritable(archives, found, describe(archives));
  if (found) return;
  await gateway.cap("POST", routeOf(archives, { t: "mkdir", replace: "false" }))
    .catch(async (error) => {
      // Another backup may have made it just now.
      if ((await look())?.[0] !== "dirnode") throw error;
    });
}

export async function linkSnapshot(gateway: Gateway, target: GridPath, cap: string): Promise<void> {
  const link = (place: GridPath, replace: boolean): Promise<string> =>
    gateway.text("PUT", routeOf(place, { t: "uri", replace: String(replace) }), {
      body: contentOf(cap),
    });
  for (let tried = 1;; tried++) {
    const name = new Date().toISOString().replace("T", "_").replace(/\.\d+/, "");
    try {
      await link(childOf(childOf(target, "Archives"), name), false);
      break;
    } catch (error) {
      if (!isKind(error, "conflict") || tried === MAX_NAMES_TRIED) throw error;
      await sleep(systemClock, 1001 - Date.now() % 1000);
    }
  }
  await link(childOf(target, "Latest"), true);
}
