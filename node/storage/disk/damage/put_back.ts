// An earlier release's scrub moved damaged shares to quarantine, good blocks and all. This serves
// them again, as marked shares. What has been quarantined since has a suffix, and stays.

import { dirname } from "node:path";
import { fromBase32 } from "../../../../core/base32.ts";
import type { Clock } from "../../../../base/clock.ts";
import { LEASE_SECRET_SIZE } from "../../../../core/containers/lease.ts";
import { messageOf } from "../../../../base/errors.ts";
import { KEY_SIZE, type StorageIndex } from "../../../../core/keys.ts";
import type { Log } from "../../../../base/log.ts";
import type { Finding } from "./checker.ts";
import { type DatedFile, datedFiles } from "./dated_files.ts";
import { grantLease, leaseImmutable } from "../leases.ts";
import { openShareFile, type ShareFile } from "../share_file.ts";
import type { DiskStore } from "../store.ts";
import type { ShareTree } from "../tree.ts";

/** No request cancels a lease, so its secrets guard nothing. */
const NOBODY = new Uint8Array(LEASE_SECRET_SIZE);

interface Options {
  readonly store: DiskStore;
  readonly clock: Clock;
  readonly log: Log;
}

type Check = (share: ShareFile, shareNumber: number) => Promise<Finding>;

/** It fails only by `signal`. */
export async function putBack(options: Options, check: Check, signal: AbortSignal): Promise<void> {
  for (const file of await datedFiles(options.store.tree, "quarantine").catch(() => [])) {
    if (file.suffix) continue;
    await putOneBack(options, file, check).catch((error) => {
      signal.throwIfAborted();
      options.log("warning", `${file.path} stays in quarantine: ${messageOf(error)}`);
    });
  }
}

async function putOneBack(
  { store, clock, log }: Options,
  { path, bucket, shareNumber, time }: DatedFile,
  check: Check,
): Promise<void> {
  const storageIndex = fromBase32(bucket, KEY_SIZE) as StorageIndex | undefined;
  const isFree = async (tree: ShareTree): Promise<boolean> => {
    const { shares, unusable } = await tree.survey(bucket);
    return !shares.has(shareNumber) && !unusable.has(shareNumber) &&
      shares.values().every(({ kind }) => kind === "immutable");
  };
  if (!storageIndex || !await store.inspect(storageIndex, isFree)) return;
  using share = await openShareFile(store.tree.disk, path);
  if (share?.header.kind !== "immutable") return;
  const { header } = share;
  const finding = await check(share, shareNumber);
  await store.inspect(storageIndex, async (tree) => {
    if (!await isFree(tree)) return;
    {
      // Its owners could not renew their leases here, and expiry would take it at once.
      using file = await tree.disk.open(path, "update");
      const grant = grantLease({ renew: NOBODY, cancel: NOBODY }, 1, clock.now());
      await leaseImmutable(file, header, grant);
    }
    if (finding.verdict === "bad") await store.marks.add(bucket, shareNumber, finding.at, time);
    await tree.install(bucket, new Map([[shareNumber, { path }]]));
    await tree.disk.syncDirectory(dirname(path));
    log("info", `share ${shareNumber} of ${bucket} is back from quarantine`);
  });
}
