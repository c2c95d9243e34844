// A disk store in a temporary directory, with a clock that the test moves.

import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import type { TubId } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { DiskStore, type DiskStoreOptions } from "../../node/storage/disk/store.ts";
import { ManualClock } from "../support/manual_clock.ts";

export const TUB_ID = new Uint8Array(20).fill(7) as Uint8Array as TubId;
export const START_SECONDS = 1_800_000_000;

/** Disposing of it removes the directory, unless the caller gave one. */
export async function openStore(options: Partial<DiskStoreOptions> = {}) {
  const directory = options.directory ?? await Deno.makeTempDir({ prefix: "tahoe-store-" });
  const clock = new ManualClock(START_SECONDS * 1000);
  const logged: string[] = [];
  const storage = await DiskStore.open({
    directory,
    tubId: TUB_ID,
    reservedSpace: 0,
    readonly: false,
    clock,
    log: (level, message) => logged.push(`${level}: ${message}`),
    ...options,
  });
  return {
    storage,
    directory,
    clock,
    logged,
    pathOf({ storageIndex }: { storageIndex: Uint8Array }, name: number | string) {
      const bucket = toBase32(storageIndex);
      return join(directory, "shares", bucket.slice(0, 2), bucket, String(name));
    },
    files: () =>
      readdirSync(directory, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => relative(directory, join(entry.parentPath, entry.name))).sort(),
    async [Symbol.asyncDispose]() {
      await storage.close();
      if (!options.directory) await Deno.remove(directory, { recursive: true });
    },
  };
}
