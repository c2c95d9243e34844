// The file around an immutable share: a header, the data, then the leases.
// See docs/internals/storage.md.

import { viewOf } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { type ContainerVersion, type Lease, MAX_STORED_LEASES, type StoredLease } from "./lease.ts";

export const IMMUTABLE_DATA_OFFSET = 12;
export const IMMUTABLE_LEASE_SIZE = 72;
const EXPIRY_OFFSET = 68;
const SATURATED = 2 ** 32 - 1;

export interface ImmutableHeader {
  readonly kind: "immutable";
  readonly version: ContainerVersion;
  readonly length: number;
  readonly leaseCount: number;
  /** The file is shorter than its header says. `length` is then as much of the data as it has. */
  readonly isCutShort?: true;
}

// The data's length is what the file's size leaves after the leases, and no system call changes
// the size and the count together. The header's own length field, which Python Tahoe-LAFS writes
// and never reads, tells the two states apart. A length too large for it is given by its low bits.
function witnessOf(length: number): number {
  return length < SATURATED ? length : length % 2 ** 31;
}

/** Undefined if `start`, the first bytes of a file, is not of this kind. */
export function decodeImmutableHeader(
  start: Uint8Array,
  fileSize: number,
): ImmutableHeader | undefined {
  if (start.length < IMMUTABLE_DATA_OFFSET) return undefined;
  const view = viewOf(start);
  const version = view.getUint32(0);
  if (version !== 1 && version !== 2) return undefined;
  const leaseCount = view.getUint32(8);
  let length = fileSize - IMMUTABLE_DATA_OFFSET - leaseCount * IMMUTABLE_LEASE_SIZE;
  if (length < 0 || leaseCount > MAX_STORED_LEASES) {
    throw new TahoeError("corrupt", `it claims ${leaseCount} leases in ${fileSize} bytes`);
  }
  // No writer's field exceeds the length: one that does not fit is capped, or loses its high bits.
  const lengthField = view.getUint32(4);
  if (lengthField > length) {
    length = Math.min(lengthField, fileSize - IMMUTABLE_DATA_OFFSET);
    return { kind: "immutable", version, length, leaseCount, isCutShort: true };
  }
  const hasUncountedLease = lengthField === witnessOf(length - IMMUTABLE_LEASE_SIZE);
  if (hasUncountedLease) length -= IMMUTABLE_LEASE_SIZE;
  return { kind: "immutable", version, length, leaseCount };
}

export function encodeImmutableHeader(header: ImmutableHeader): Uint8Array {
  return encodeHeader(header, Math.min(header.length, SATURATED));
}

/** A header that gives the same length whether or not the file has grown by one lease. */
export function encodeGrowingHeader(header: ImmutableHeader): Uint8Array {
  return encodeHeader(header, witnessOf(header.length));
}

function encodeHeader(header: ImmutableHeader, lengthField: number): Uint8Array {
  const bytes = new Uint8Array(IMMUTABLE_DATA_OFFSET);
  const view = viewOf(bytes);
  view.setUint32(0, header.version);
  view.setUint32(4, lengthField);
  view.setUint32(8, header.leaseCount);
  return bytes;
}

export function immutableLeasePosition(length: number, index: number): number {
  return IMMUTABLE_DATA_OFFSET + length + index * IMMUTABLE_LEASE_SIZE;
}

export function encodeImmutableLease(lease: Lease): Uint8Array {
  const record = new Uint8Array(IMMUTABLE_LEASE_SIZE);
  viewOf(record).setUint32(0, lease.owner);
  record.set(lease.renew, 4);
  record.set(lease.cancel, 36);
  viewOf(record).setUint32(EXPIRY_OFFSET, lease.expiry);
  return record;
}

/** Decodes the whole records among `records`, which were read at `position`. */
export function decodeImmutableLeases(records: Uint8Array, position: number): StoredLease[] {
  const view = viewOf(records);
  const leases: StoredLease[] = [];
  for (let at = 0; at + IMMUTABLE_LEASE_SIZE <= records.length; at += IMMUTABLE_LEASE_SIZE) {
    leases.push({
      owner: view.getUint32(at),
      renew: records.subarray(at + 4, at + 36),
      cancel: records.subarray(at + 36, at + EXPIRY_OFFSET),
      expiry: view.getUint32(at + EXPIRY_OFFSET),
      expiryPosition: position + at + EXPIRY_OFFSET,
    });
  }
  return leases;
}
