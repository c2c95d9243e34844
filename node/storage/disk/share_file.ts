// One stored share of either kind.

import { concat, equalBytes, viewOf } from "../../../base/bytes.ts";
import {
  decodeImmutableHeader,
  decodeImmutableLeases,
  encodeImmutableHeader,
  encodeImmutableLease,
  IMMUTABLE_DATA_OFFSET,
  IMMUTABLE_LEASE_SIZE,
  type ImmutableHeader,
  immutableLeasePosition,
} from "../../../core/containers/immutable.ts";
import {
  type ContainerVersion,
  type Lease,
  MAX_STORED_LEASES,
  NEWEST_CONTAINER_VERSION,
  type StoredLease,
} from "../../../core/containers/lease.ts";
import {
  decodeMutableHeader,
  decodeMutableLeases,
  EXTRA_LEASE_COUNT_SIZE,
  MUTABLE_DATA_OFFSET,
  MUTABLE_HEADER_SIZE,
  MUTABLE_LEASE_SIZE,
  type MutableHeader,
  type MutableLease,
} from "../../../core/containers/mutable.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Disk, DiskFile } from "./disk.ts";

export type Header = ImmutableHeader | MutableHeader;

export interface ShareFile extends Disposable {
  readonly header: Header;
  readonly file: DiskFile;
}

/** Undefined if there is no such file, and `corrupt` if it is not a share. */
export async function openShareFile(disk: Disk, path: string): Promise<ShareFile | undefined> {
  const info = await disk.stat(path);
  if (info === undefined) return undefined;
  // Opening a named pipe would wait for ever.
  if (!info.isFile) throw new TahoeError("corrupt", "it is not a regular file");
  const file = await disk.open(path, "read");
  try {
    const start = await file.read(0, new Uint8Array(Math.min(info.size, MUTABLE_HEADER_SIZE)));
    const header = decodeImmutableHeader(start, info.size) ?? decodeMutableHeader(start, info.size);
    if (!header) throw new TahoeError("corrupt", "it does not start like any known container");
    return { header, file, [Symbol.dispose]: () => file[Symbol.dispose]() };
  } catch (error) {
    file[Symbol.dispose]();
    throw error;
  }
}

/** A mutable container that is cut short in its data does not open at all. */
export function isCutShort(header?: Header): boolean {
  return header?.kind === "immutable" && header.isCutShort === true;
}

/** How many of the `size` bytes from `offset` a share of `length` bytes has. */
export function sizeWithin(length: number, offset: number, size: number): number {
  return Math.max(0, Math.min(size, length - offset));
}

export async function readData(
  file: DiskFile,
  header: Header,
  offset: number,
  into: Uint8Array,
): Promise<Uint8Array> {
  const wanted = into.subarray(0, sizeWithin(header.length, offset, into.length));
  if (wanted.length === 0) return wanted;
  const dataOffset = header.kind === "mutable" ? MUTABLE_DATA_OFFSET : IMMUTABLE_DATA_OFFSET;
  const filled = await file.read(dataOffset + offset, wanted);
  if (filled.length < wanted.length) {
    throw new TahoeError("corrupt", "the share's file was cut short while it was being read");
  }
  return filled;
}

export async function readImmutableLeases(
  file: DiskFile,
  header: ImmutableHeader,
): Promise<StoredLease[]> {
  const position = immutableLeasePosition(header.length, 0);
  const records = new Uint8Array(header.leaseCount * IMMUTABLE_LEASE_SIZE);
  return decodeImmutableLeases(await file.read(position, records), position);
}

/** The whole file of a new share. */
export function immutableContainerOf(
  data: Uint8Array,
  leaseFor: (version: ContainerVersion) => Lease,
): Uint8Array {
  const version = NEWEST_CONTAINER_VERSION;
  const header = { kind: "immutable", version, length: data.length, leaseCount: 1 } as const;
  return concat([encodeImmutableHeader(header), data, encodeImmutableLease(leaseFor(version))]);
}

/** Makes a temporary file that holds `length` bytes of data into a container, and syncs it. */
export async function sealImmutable(
  file: DiskFile,
  version: ContainerVersion,
  length: number,
  leases: readonly Lease[],
): Promise<ImmutableHeader> {
  const header = { kind: "immutable", version, length, leaseCount: leases.length } as const;
  await file.write(immutableLeasePosition(length, 0), leases.map(encodeImmutableLease));
  await file.write(0, [encodeImmutableHeader(header)]);
  await file.sync();
  return header;
}

/** Damage after the data costs the leases that were there, and not the share. */
export async function readMutableLeases(
  file: DiskFile,
  header: MutableHeader,
): Promise<(MutableLease & StoredLease)[]> {
  const readAt = async (position: number, size: number) =>
    decodeMutableLeases(await file.read(position, new Uint8Array(size)), position);
  const leases = await readAt(MUTABLE_HEADER_SIZE, MUTABLE_DATA_OFFSET - MUTABLE_HEADER_SIZE);
  const position = header.extraLeasesPosition;
  if (position === undefined) return leases;
  const countField = new Uint8Array(EXTRA_LEASE_COUNT_SIZE);
  await file.read(position, countField);
  const count = Math.min(viewOf(countField).getUint32(0), MAX_STORED_LEASES);
  if (count === 0) return leases;
  return leases.concat(await readAt(position + countField.length, count * MUTABLE_LEASE_SIZE));
}

/** None for an immutable share that is cut short, where they would be a part of the data. */
export async function readLeases(
  { file, header }: Pick<ShareFile, "file" | "header">,
): Promise<StoredLease[]> {
  if (header.kind === "mutable") return await readMutableLeases(file, header);
  return header.isCutShort ? [] : await readImmutableLeases(file, header);
}

/** False if the container may hold a lease that reading it does not find. */
export async function hasSoundLeases({ file, header }: ShareFile): Promise<boolean> {
  const readAt = (position: number, size: number) => file.read(position, new Uint8Array(size));
  if (header.kind === "immutable") {
    if (header.isCutShort) return false;
    const stored = await readAt(0, IMMUTABLE_DATA_OFFSET);
    const rest = await readAt(immutableLeasePosition(header.length, header.leaseCount), 1);
    return rest.length === 0 && equalBytes(stored, encodeImmutableHeader(header));
  }
  const position = header.extraLeasesPosition;
  if (position === undefined) return false;
  const count = viewOf(await readAt(position, EXTRA_LEASE_COUNT_SIZE)).getUint32(0);
  if (count > MAX_STORED_LEASES) return false;
  const extra = await readAt(position + EXTRA_LEASE_COUNT_SIZE, count * MUTABLE_LEASE_SIZE + 1);
  if (extra.length !== count * MUTABLE_LEASE_SIZE) return false;
  const slots = await readAt(MUTABLE_HEADER_SIZE, MUTABLE_DATA_OFFSET - MUTABLE_HEADER_SIZE);
  const records = viewOf(concat([slots, extra]));
  for (let at = 0; at < records.byteLength; at += MUTABLE_LEASE_SIZE) {
    // An empty slot has neither an owner nor an expiry.
    if (records.getUint32(at) === 0 && records.getUint32(at + 4) !== 0) return false;
  }
  return true;
}
