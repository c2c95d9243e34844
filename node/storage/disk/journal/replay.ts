// Makes the journal's changes again. It syncs nothing: the journal stays until a checkpoint has.

import { dirname, join } from "node:path";
import { equalBytes } from "../../../../base/bytes.ts";
import { isKind } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import type { Disk } from "../disk.ts";
import { expiryField } from "../leases.ts";
import { openShareFile, readLeases } from "../share_file.ts";
import type { Patch, RenewalRecord } from "./format.ts";
import { unlessGone, type Volume } from "./volume.ts";

/** Where the journal's changes go. */
export interface Shares {
  readonly disk: Disk;
  readonly directory: string;
  readonly incoming: string;
  pathOf(bucket: string, shareNumber: number): string;
}

/** With `rewritesAll`, a file is written even if it reads as it should. */
export async function replay(
  shares: Shares,
  volumes: readonly Volume[],
  rewritesAll: boolean,
  log: Log,
): Promise<void> {
  const versions = new Map<string, Uint8Array[]>();
  /** Those since the last version. */
  const patches = new Map<string, Patch[]>();
  /** Those of which a later version may have been in a gap. */
  const outdated = new Set<string>();
  const renewals: RenewalRecord[] = [];
  let isContested = false;
  for (const volume of volumes) {
    for (const record of await volume.read()) {
      if (record === "gap") {
        log("error", "the journal is damaged, and some changes may be lost; check and repair");
        for (const path of versions.keys()) outdated.add(path);
        patches.clear();
        continue;
      }
      const path = shares.pathOf(record.bucket, record.shareNumber);
      if ("expiry" in record) renewals.push(record);
      else if ("bytes" in record) patches.set(path, [...patches.get(path) ?? [], record]);
      else {
        versions.set(path, [record.content, ...versions.get(path) ?? []]);
        patches.delete(path);
        outdated.delete(path);
      }
    }
    isContested ||= volume.replaced.size > 0 && await volume.isContested();
  }
  if (isContested) {
    log(
      "warning",
      "another program ran here after a crash; only lost and torn shares are restored",
    );
  }

  let restored = 0;
  for (const [path, contents] of versions) {
    const info = await shares.disk.stat(path);
    if (info && !info.isFile) continue;
    const isComparable = info && contents.some(({ length }) => info.size <= length);
    const found = isComparable ? await contentOf(shares.disk, path, info.size) : undefined;
    if (found && equalBytes(found, contents[0]) && !rewritesAll) continue;
    const isLost = !info || contents.some((content) => found && isPartOf(content, found));
    if ((isContested || outdated.has(path)) && !isLost) continue;
    await restore(shares, path, contents[0]);
    restored++;
  }
  for (const [path, some] of isContested ? [] : patches) {
    if ((await shares.disk.stat(path))?.isFile) await applyPatches(shares.disk, path, some);
  }
  for (const renewal of renewals) await renew(shares, renewal);
  if (restored > 0) log("info", `${restored} shares were restored from the journal`);
}

export async function applyPatches(
  disk: Disk,
  path: string,
  patches: readonly Patch[],
): Promise<void> {
  using file = await disk.open(path, "update");
  for (const { position, bytes } of patches) await file.write(position, [bytes]);
  await file.resize(patches.at(-1)!.fileSize);
}

async function contentOf(disk: Disk, path: string, size: number): Promise<Uint8Array | undefined> {
  using file = await disk.open(path, "read");
  return await file.read(0, new Uint8Array(size)).catch(() => undefined);
}

/** Whether `found` is what a power cut can leave of `content`. */
function isPartOf(content: Uint8Array, found: Uint8Array): boolean {
  return found.length <= content.length && found.every((byte, i) => !byte || byte === content[i]);
}

async function restore({ disk, incoming }: Shares, path: string, bytes: Uint8Array): Promise<void> {
  const temp = join(incoming, "restored");
  await disk.remove(temp).catch(unlessGone);
  await disk.writeFile(temp, bytes);
  await disk.makeDirectory(dirname(path));
  await disk.rename(temp, path);
}

/** It finds the lease by its secret and never shortens it, so it is safe whatever came since. */
async function renew(shares: Shares, renewal: RenewalRecord): Promise<void> {
  const path = shares.pathOf(renewal.bucket, renewal.shareNumber);
  using share = await openShareFile(shares.disk, path).catch((error) => {
    if (!isKind(error, "corrupt")) throw error;
    return undefined;
  });
  const leases = share ? await readLeases(share) : [];
  const lease = leases.find(({ renew }) => equalBytes(renew, renewal.renew));
  if (!lease) return;
  const expiry = Math.max(lease.expiry, renewal.expiry);
  await shares.disk.patch(path, lease.expiryPosition, expiryField(expiry));
}
