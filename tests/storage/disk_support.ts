// A disk store in a temporary directory, with a clock that the test moves.

import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import type { TubId } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import type { StorageIndex } from "../../core/keys.ts";
import type { Disk } from "../../node/storage/disk/disk.ts";
import {
  openShareFile,
  readData,
  readImmutableLeases,
  readMutableLeases,
} from "../../node/storage/disk/share_file.ts";
import { DiskStore, type DiskStoreOptions } from "../../node/storage/disk/store.ts";
import type { Storage } from "../../node/storage/storage.ts";
import { SHARE_CHECKER } from "../../node/upkeep/scrub/replacement_rule.ts";
import { ManualClock } from "../support/manual_clock.ts";
import { Shares } from "./conformance.ts";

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
    checker: SHARE_CHECKER,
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
    /** Empties the journal, as happens by itself after a while. */
    checkpoint: () =>
      storage.inspect(new Uint8Array(16) as StorageIndex, (tree) => tree.journal.checkpoint()),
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

export const MEMORY_DIRECTORY = "/node/storage";

export function openInMemory(disk: Disk, options: Partial<DiskStoreOptions> = {}) {
  return openStore({ disk, directory: MEMORY_DIRECTORY, ...options });
}

export function leaseOf(number: number) {
  return { renew: new Uint8Array(32).fill(number), cancel: new Uint8Array(32).fill(number + 100) };
}

/** A client with fixed secrets. Files below 64 share one prefix directory. */
export function fileNumbered(storage: Storage, number: number): Shares {
  const shares = new Shares(storage);
  shares.storageIndex = new Uint8Array(16).fill(number, 1) as StorageIndex;
  shares.writeEnabler = new Uint8Array(32).fill(9);
  shares.lease = leaseOf(1);
  return shares;
}

/** A container's data and leases, or undefined if there is no such file. */
export async function inspect(disk: Disk, path: string) {
  using share = await openShareFile(disk, path);
  if (!share) return undefined;
  const { file, header } = share;
  const data = await readData(file, header, 0, new Uint8Array(header.length));
  const leases = header.kind === "mutable"
    ? await readMutableLeases(file, header)
    : await readImmutableLeases(file, header);
  return { version: header.version, data, leases };
}
