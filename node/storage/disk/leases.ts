// The only changes made to a stored share in place. docs/internals/storage.md derives their order.

import { equalBytes, viewOf } from "../../../base/bytes.ts";
import {
  encodeGrowingHeader,
  encodeImmutableHeader,
  encodeImmutableLease,
  IMMUTABLE_LEASE_SIZE,
  type ImmutableHeader,
  immutableLeasePosition,
} from "../../../core/containers/immutable.ts";
import {
  type ContainerVersion,
  type Lease,
  LEASE_SECONDS,
  leaseToRenew,
  type StoredLease,
  storedSecret,
} from "../../../core/containers/lease.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { LeaseSecrets } from "../storage.ts";
import type { DiskFile } from "./disk.ts";
import { checkLeaseSecrets, MAX_LEASES } from "../limits.ts";
import { readImmutableLeases } from "./share_file.ts";

/** The most that a disk writes all or nothing of. */
const SECTOR_SIZE = 512;
const LAST_EXPIRY = 2 ** 32 - 1;

/** One lease, in the form that a container of each version stores. */
export type Grant = (version: ContainerVersion) => Lease;

/** Python Tahoe-LAFS gives owner 0 to a lease that comes with an upload, and 1 to any other. */
export function grantLease(secrets: LeaseSecrets, owner: 0 | 1, now: number): Grant {
  checkLeaseSecrets(secrets);
  const expiry = Math.min(Math.floor(now / 1000) + LEASE_SECONDS, LAST_EXPIRY);
  // Copies, since an upload must not keep the request's buffer, or see it reused.
  const renew = Uint8Array.from(secrets.renew);
  const cancel = Uint8Array.from(secrets.cancel);
  const forms: Partial<Record<ContainerVersion, Lease>> = {};
  return (version) =>
    forms[version] ??= {
      owner,
      expiry,
      renew: storedSecret(version, renew),
      cancel: storedSecret(version, cancel),
    };
}

/** Never shortens a lease, not even by a crash part of the way through. */
export async function extendLease(
  file: DiskFile,
  lease: StoredLease,
  expiry: number,
): Promise<void> {
  if (expiry > lease.expiry) {
    const field = expiryField(expiry);
    // Old high bytes with new low ones could be an earlier time, so the high ones go first.
    if (mayTear(lease)) {
      const inFirstSector = SECTOR_SIZE - lease.expiryPosition % SECTOR_SIZE;
      await file.write(lease.expiryPosition, [field.subarray(0, inFirstSector)]);
      await file.sync();
    }
    await file.write(lease.expiryPosition, [field]);
  }
  // Also with nothing to write: an earlier attempt may have written it and then failed.
  await file.sync();
}

/** Whether a power cut could leave a part of a new expiry. */
export function mayTear({ expiryPosition }: StoredLease): boolean {
  return expiryPosition % SECTOR_SIZE > SECTOR_SIZE - 4;
}

export function expiryField(expiry: number): Uint8Array {
  const field = new Uint8Array(4);
  viewOf(field).setUint32(0, expiry);
  return field;
}

export async function leaseImmutable(
  file: DiskFile,
  header: ImmutableHeader,
  grant: Grant,
): Promise<void> {
  // A lease would hide the cut, or land in the data. Expiry keeps such a share without one.
  if (header.isCutShort) return;
  const lease = grant(header.version);
  const growing = encodeGrowingHeader(header);
  const stored = await file.read(0, new Uint8Array(growing.length));
  // If the count is what is damaged, the lease to be taken over is really a part of the data.
  const addsUp = equalBytes(stored, growing) || equalBytes(stored, encodeImmutableHeader(header));
  if (header.leaseCount >= MAX_LEASES && !addsUp) {
    throw new TahoeError("corrupt", "the share's length and its count of leases do not add up");
  }
  const held = leaseToRenew(await readImmutableLeases(file, header), lease, MAX_LEASES);
  if (held) return await extendLease(file, held, lease.expiry);

  if (!equalBytes(stored, growing)) await file.write(0, [growing]);
  // Also with nothing written: the file may grow only once the header in the cache is on disk.
  await file.sync();
  const end = immutableLeasePosition(header.length, header.leaseCount);
  try {
    // Unlike an appending write, this cannot stop part of the way through a record.
    await file.resize(end + IMMUTABLE_LEASE_SIZE);
    await file.write(end, [encodeImmutableLease(lease)]);
    await file.sync();
  } catch (error) {
    await file.resize(end).catch(() => {});
    throw error;
  }
  await file.write(0, [encodeImmutableHeader({ ...header, leaseCount: header.leaseCount + 1 })]);
  await file.sync();
}
