// The file around a mutable share: a header, four lease slots, the data, then any further leases.
// See docs/internals/storage.md.

import { concat, equalBytes, utf8, viewOf } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import type { ContainerVersion, Lease, StoredLease } from "./lease.ts";

export const WRITE_ENABLER_SIZE = 32;
export const MUTABLE_HEADER_SIZE = 100;
export const MUTABLE_LEASE_SIZE = 92;
export const EXTRA_LEASE_COUNT_SIZE = 4;
const LEASE_SLOTS = 4;
export const MUTABLE_DATA_OFFSET = MUTABLE_HEADER_SIZE + LEASE_SLOTS * MUTABLE_LEASE_SIZE;

const MAGIC: Record<ContainerVersion, Uint8Array> = {
  1: concat([utf8("Tahoe mutable container v1\n"), Uint8Array.fromHex("750944038e")]),
  2: concat([utf8("Tahoe mutable container v2\n"), Uint8Array.fromHex("c355219925")]),
};

export interface MutableContainer {
  readonly version: ContainerVersion;
  /** The server that recorded the write enabler. */
  readonly tubId: Uint8Array;
  readonly writeEnabler: Uint8Array;
  readonly length: number;
}

export interface MutableHeader extends MutableContainer {
  readonly kind: "mutable";
  /** Of the count that precedes them. Undefined if it points into the data or out of the file. */
  readonly extraLeasesPosition?: number;
}

export interface MutableLease extends Lease {
  /** The server that granted it. */
  readonly tubId: Uint8Array;
}

/** Undefined if `start`, the first bytes of a file, is not of this kind. */
export function decodeMutableHeader(
  start: Uint8Array,
  fileSize: number,
): MutableHeader | undefined {
  const version = ([1, 2] as const).find((each) => equalBytes(start.subarray(0, 32), MAGIC[each]));
  if (version === undefined) return undefined;
  if (start.length < MUTABLE_HEADER_SIZE) throw new TahoeError("corrupt", "its header is cut off");
  const length = Number(viewOf(start).getBigUint64(84));
  const dataEnd = MUTABLE_DATA_OFFSET + length;
  if (dataEnd > fileSize) {
    throw new TahoeError("corrupt", `it claims ${length} bytes of data in ${fileSize} bytes`);
  }
  const extra = Number(viewOf(start).getBigUint64(92));
  const isInPlace = extra >= dataEnd && extra + EXTRA_LEASE_COUNT_SIZE <= fileSize;
  return {
    kind: "mutable",
    version,
    tubId: start.subarray(32, 52),
    writeEnabler: start.subarray(52, 84),
    length,
    extraLeasesPosition: isInPlace ? extra : undefined,
  };
}

/** What comes before the data, and what comes after it. */
export function encodeMutableContainer(
  container: MutableContainer,
  leases: readonly MutableLease[],
): { head: Uint8Array; tail: Uint8Array } {
  const head = new Uint8Array(MUTABLE_DATA_OFFSET);
  head.set(MAGIC[container.version]);
  head.set(container.tubId, 32);
  head.set(container.writeEnabler, 52);
  viewOf(head).setBigUint64(84, BigInt(container.length));
  viewOf(head).setBigUint64(92, BigInt(MUTABLE_DATA_OFFSET + container.length));
  const records = leases.map(encodeMutableLease);
  head.set(concat(records.slice(0, LEASE_SLOTS)), MUTABLE_HEADER_SIZE);
  const extra = records.slice(LEASE_SLOTS);
  const tail = concat([new Uint8Array(EXTRA_LEASE_COUNT_SIZE), concat(extra)]);
  viewOf(tail).setUint32(0, extra.length);
  return { head, tail };
}

/** The position of a slot before the data that none of `leases` is in. */
export function emptyLeaseSlot(leases: readonly StoredLease[]): number | undefined {
  for (let at = MUTABLE_HEADER_SIZE; at < MUTABLE_DATA_OFFSET; at += MUTABLE_LEASE_SIZE) {
    if (!leases.some((lease) => lease.expiryPosition === at + 4)) return at;
  }
}

export function encodeMutableLease(lease: MutableLease): Uint8Array {
  const record = new Uint8Array(MUTABLE_LEASE_SIZE);
  viewOf(record).setUint32(0, lease.owner);
  viewOf(record).setUint32(4, lease.expiry);
  record.set(lease.renew, 8);
  record.set(lease.cancel, 40);
  record.set(lease.tubId, 72);
  return record;
}

/** Decodes the whole records among `records`, which were read at `position`, but no empty slot. */
export function decodeMutableLeases(
  records: Uint8Array,
  position: number,
): (MutableLease & StoredLease)[] {
  const view = viewOf(records);
  const leases: (MutableLease & StoredLease)[] = [];
  for (let at = 0; at + MUTABLE_LEASE_SIZE <= records.length; at += MUTABLE_LEASE_SIZE) {
    const owner = view.getUint32(at);
    if (owner === 0) continue;
    leases.push({
      owner,
      expiry: view.getUint32(at + 4),
      expiryPosition: position + at + 4,
      renew: records.subarray(at + 8, at + 40),
      cancel: records.subarray(at + 40, at + 72),
      tubId: records.subarray(at + 72, at + MUTABLE_LEASE_SIZE),
    });
  }
  return leases;
}
