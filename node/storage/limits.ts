// Every limit on what a client can ask of the disk store, and the checks that apply them.

import { LEASE_SECRET_SIZE } from "../../core/containers/lease.ts";
import { TahoeError } from "../../base/errors.ts";
import type { LeaseSecrets } from "./storage.ts";

const MIB = 2 ** 20;

/** The erasure code makes at most 256 shares. */
export const MAX_SHARE_NUMBER = 255;
/** 8 TiB, half of the largest file on ext4. */
export const MAX_SHARE_SIZE = 2 ** 43;
/** Each holds a file descriptor, an upload from its first write. */
export const OPEN_FILES = { uploads: 4096, readers: 2048 } as const;
export let MAX_OPEN_UPLOADS: number = OPEN_FILES.uploads;
export let MAX_OPEN_READERS: number = OPEN_FILES.readers;
/** As in Python Tahoe-LAFS. */
export const UPLOAD_IDLE_MILLISECONDS = 30 * 60 * 1000;
/** Disjoint ranges in one upload. Clients write nearly in order, and leave a handful. */
export const MAX_WRITTEN_RANGES = 1024;
/** For one share. Each gateway that keeps a file alive holds one. */
export const MAX_LEASES = 1024;
/** Tests of one share, or reads, in one mutable write. Python's servers take 30. */
export const MAX_SPANS = 64;
/** To one share in one mutable write. Python sends one for each 128 KiB of a file. */
export const MAX_WRITES = 65_536;
/** What one mutable write returns, which is held in memory. Clients ask for about 100 a share. */
export const MAX_READ_BYTES = 16 * MIB;
/** How much one mutable write may lengthen a share by, beyond the bytes that it brings. */
export const MAX_HOLE_BYTES = 16 * MIB;
/** What is held of a mutable share while it is copied. */
export const COPY_CHUNK_SIZE = MIB;
export const MAX_ADVISORIES = 1000;
/** So that one bad share does not use up the room for reports on others. */
export const MAX_ADVISORIES_PER_SHARE = 4;
export const MAX_REASON_CHARACTERS = 2000;

/** Of the shares of one request. More is synced where it lies, rather than written twice. */
export const MAX_JOURNALED_SIZE = 128 * 1024;
/** A write that brings up to this much, and leaves most of its shares alone, is made in place. */
export const MAX_PATCH_SIZE = 4 * MIB;
export const MAX_PATCH_WRITES = 256;
/** The journal is emptied this long after its first record, as the kernel's own cache is. */
export const CHECKPOINT_MILLISECONDS = 30_000;
/** Or once it has this much. */
export const CHECKPOINT_SIZE = 8 * MIB;
/** While a slow disk keeps it this full, changes are synced one by one. A replay reads all of it. */
export const MAX_JOURNAL_SIZE = 32 * MIB;

/** Calls on the thread pool at once. Of its 32 threads, that leaves six for keys, names and the log. */
export const MAX_READ_CALLS = 8;
export const MAX_WRITE_CALLS = 6;
export const MAX_SYNC_CALLS = 12;
/** A read has waited this long, and the device has finished nothing else. Below a gateway's wait. */
export const DISK_STALL_MILLISECONDS = 2500;

/** For a process that is short of file descriptors. */
export function fitOpenFiles(affordable: (limit: number) => number): void {
  MAX_OPEN_UPLOADS = affordable(OPEN_FILES.uploads);
  MAX_OPEN_READERS = affordable(OPEN_FILES.readers);
}

export function checkShareNumber(shareNumber: number): void {
  if (Number.isInteger(shareNumber) && shareNumber >= 0 && shareNumber <= MAX_SHARE_NUMBER) return;
  throw new TahoeError("malformed", `share number ${shareNumber} is not 0 to ${MAX_SHARE_NUMBER}`);
}

/** Any size passes, as reading far past the end is fair; what is written has its own limits. */
export function checkByteCount(what: string, count: number): void {
  if (Number.isInteger(count) && count >= 0) return;
  throw new TahoeError("malformed", `${what} is ${count}, which is not a count of bytes`);
}

export function checkAtMost(what: string, count: number, limit: number): void {
  if (count <= limit) return;
  throw new TahoeError("too-large", `${what} is ${count}, and the limit is ${limit}`);
}

export function checkLength(what: string, bytes: Uint8Array, length: number): void {
  if (bytes.length === length) return;
  throw new TahoeError("malformed", `${what} has ${bytes.length} bytes, and needs ${length}`);
}

export function checkLeaseSecrets(lease: LeaseSecrets): void {
  checkLength("the lease's renew secret", lease.renew, LEASE_SECRET_SIZE);
  checkLength("the lease's cancel secret", lease.cancel, LEASE_SECRET_SIZE);
}
