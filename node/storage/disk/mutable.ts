// Reading, testing and replacing the mutable shares of one bucket.

import { equalBytes, equalBytesCount } from "../../../base/bytes.ts";
import { leaseToRenew, NEWEST_CONTAINER_VERSION } from "../../../core/containers/lease.ts";
import {
  emptyLeaseSlot,
  encodeMutableContainer,
  encodeMutableLease,
  EXTRA_LEASE_COUNT_SIZE,
  MUTABLE_DATA_OFFSET,
  type MutableContainer,
  type MutableHeader,
  type MutableLease,
  WRITE_ENABLER_SIZE,
} from "../../../core/containers/mutable.ts";
import { TahoeError } from "../../../base/errors.ts";
import {
  type MutableWrite,
  type MutableWriteResult,
  piecesOf,
  type ShareChange,
  type Span,
} from "../storage.ts";
import type { DiskFile } from "./disk.ts";
import { extendLease, type Grant } from "./leases.ts";
import {
  checkAtMost,
  checkByteCount,
  checkLength,
  checkShareNumber,
  COPY_CHUNK_SIZE,
  MAX_HOLE_BYTES,
  MAX_JOURNALED_SIZE,
  MAX_LEASES,
  MAX_PATCH_SIZE,
  MAX_READ_BYTES,
  MAX_SHARE_SIZE,
  MAX_SPANS,
  MAX_WRITES,
} from "../limits.ts";
import { vacate } from "./damage/quarantine.ts";
import { Draft, isPatch, lengthAfter, unwritten } from "./share_change.ts";
import { readData, readMutableLeases, sizeWithin } from "./share_file.ts";
import type { Space } from "./space.ts";
import { claimedFor, noRoom, stagedShareOf } from "./staging.ts";
import type { BucketContent, ShareTree, TempFile } from "./tree.ts";

const NO_CHANGE: ShareChange = { tests: [], writes: [] };

/** A bucket during one operation. */
export interface OpenBucket {
  readonly tree: ShareTree;
  readonly space: Space;
  readonly tubId: Uint8Array;
  readonly bucket: string;
  readonly content: BucketContent;
  readonly grant: Grant;
  readonly now: number;
  /** A reader has one of its shares open, and must go on seeing that as it was. */
  readonly isBeingRead: boolean;
}

export function checkMutableWrite(write: MutableWrite): void {
  checkLength("the write enabler", write.writeEnabler, WRITE_ENABLER_SIZE);
  checkSpans("reads", write.reads);
  for (const [shareNumber, change] of write.changes) {
    checkShareNumber(shareNumber);
    checkSpans("tests", change.tests);
    checkAtMost("the number of writes to a share", change.writes.length, MAX_WRITES);
    for (const { offset, data } of change.writes) {
      checkByteCount("the offset of a write", offset);
      checkAtMost("the end of a write", offset + data.length, MAX_SHARE_SIZE);
    }
    if (change.newLength !== undefined) checkByteCount("the new length", change.newLength);
  }
}

function checkSpans(what: string, spans: readonly Span[]): void {
  checkAtMost(`the number of ${what}`, spans.length, MAX_SPANS);
  for (const { offset, size } of spans) {
    checkByteCount(`the offset of one of the ${what}`, offset);
    checkByteCount(`the size of one of the ${what}`, size);
  }
}

/** Lives for one operation, during which nothing else touches the bucket. */
export class MutableBucket {
  readonly #options: OpenBucket;
  readonly #shares = new Map<number, MutableHeader>();

  constructor(options: OpenBucket) {
    this.#options = options;
    for (const [shareNumber, header] of options.content.shares) {
      if (header.kind === "mutable") this.#shares.set(shareNumber, header);
    }
  }

  /** `checkCreation` throws if the bucket may not get a new mutable share. */
  async write(write: MutableWrite, checkCreation: () => void): Promise<MutableWriteResult> {
    this.#authorize(write);
    const reads = await this.#readAll(write.reads);
    for (const [shareNumber, change] of write.changes) {
      if (!await this.#passes(shareNumber, change)) return { success: false, reads };
    }
    const kept = [...write.changes].filter(([, change]) => change.newLength !== 0);
    if (kept.some(([shareNumber]) => !this.#shares.has(shareNumber))) checkCreation();
    if (kept.length > 0) await this.#replace(new Map(kept), write.writeEnabler);
    // Last, so that a write that fails has deleted nothing.
    const deleted = [...this.#shares.keys()].filter((n) => write.changes.get(n)?.newLength === 0);
    // Also when they are gone already, since this may be the retry of an interrupted deletion.
    if (kept.length < write.changes.size) {
      await this.#options.tree.remove(this.#options.bucket, deleted);
    }
    return { success: true, reads };
  }

  async addLease(shareNumber: number, header: MutableHeader): Promise<void> {
    const lease = this.#options.grant(header.version);
    const { tree, bucket, tubId } = this.#options;
    const isDone = await tree.update(bucket, shareNumber, async (file) => {
      const leases = await readMutableLeases(file, header);
      const held = leaseToRenew(leases, lease, MAX_LEASES);
      // The slots lie in the first sector, so this is all or nothing, and it needs no free space.
      const slot = emptyLeaseSlot(leases);
      if (held) await extendLease(file, held, lease.expiry);
      else if (slot === undefined) return false;
      else {
        await file.write(slot, [encodeMutableLease({ ...lease, tubId })]);
        await file.sync();
      }
      return true;
    });
    if (isDone) return;
    await this.#replace(new Map([[shareNumber, NO_CHANGE]]), header.writeEnabler);
  }

  #authorize(write: MutableWrite): void {
    const isExact = (header: MutableHeader): boolean =>
      equalBytes(header.writeEnabler, write.writeEnabler);
    const isVouchedFor = this.#shares.values().some(isExact);
    for (const [shareNumber, header] of this.#shares) {
      if (isExact(header)) continue;
      // Two enablers that are so alike are one that was damaged. A write to that share mends it.
      const alike = equalBytesCount(header.writeEnabler, write.writeEnabler);
      if (isVouchedFor && alike >= WRITE_ENABLER_SIZE / 2) continue;
      const name = `share ${shareNumber} of ${this.#options.bucket}`;
      throw new TahoeError("unauthorized", `the write enabler is not that of ${name}`, {
        hint: "a share that was copied from another server can be read, but not written",
      });
    }
    for (const [shareNumber, error] of this.#options.content.unusable) {
      if (error.kind !== "io") continue;
      const mayHoldOnlyEnabler = this.#shares.size === 0;
      if (mayHoldOnlyEnabler || write.changes.has(shareNumber)) throw error;
    }
  }

  async #readAll(spans: readonly Span[]): Promise<Map<number, Uint8Array[]>> {
    let total = 0;
    for (const { length } of this.#shares.values()) {
      for (const { offset, size } of spans) total += sizeWithin(length, offset, size);
    }
    checkAtMost("the number of bytes to read", total, MAX_READ_BYTES);
    const reads = new Map(this.#shares.keys().map((n) => [n, [] as Uint8Array[]]));
    for (const [shareNumber, header] of spans.length > 0 ? this.#shares : []) {
      const results: Uint8Array[] = [];
      using file = await this.#open(shareNumber);
      for (const { offset, size } of spans) {
        const into = new Uint8Array(sizeWithin(header.length, offset, size));
        results.push(await readData(file, header, offset, into));
      }
      reads.set(shareNumber, results);
    }
    return reads;
  }

  async #passes(shareNumber: number, { tests }: ShareChange): Promise<boolean> {
    const header = this.#shares.get(shareNumber);
    if (!header || tests.length === 0) return tests.every(({ specimen }) => specimen.length === 0);
    using file = await this.#open(shareNumber);
    for (const { offset, size, specimen } of tests) {
      if (sizeWithin(header.length, offset, size) !== specimen.length) return false;
      const found = await readData(file, header, offset, new Uint8Array(specimen.length));
      if (!equalBytes(found, specimen)) return false;
    }
    return true;
  }

  /** Every new share is whole and on disk before the first old one is replaced. */
  async #replace(changes: Map<number, ShareChange>, writeEnabler: Uint8Array): Promise<void> {
    const { tree, space, bucket, content, now } = this.#options;
    const growth = this.#growthOf(changes);
    if (growth > 0 && !(await space.isKnown() && await space.claim(growth))) {
      throw noRoom(growth);
    }
    const temps = new Map<number, TempFile>();
    try {
      if (await this.#replaceByJournal(changes, writeEnabler)) return;
      for (const [shareNumber, change] of changes) {
        const temp = stagedShareOf(change) ?? await tree.createTempFile(`${bucket}.${shareNumber}`);
        temps.set(shareNumber, temp);
        using file = temp.file;
        await this.#compose(file, shareNumber, change, writeEnabler);
        await file.sync();
      }
      for (const shareNumber of changes.keys()) {
        if (!content.unusable.has(shareNumber)) continue;
        if (await vacate(tree, { bucket, shareNumber }, now)) continue;
        throw new TahoeError("io", `share ${shareNumber} of ${bucket} read differently twice`);
      }
      await tree.install(bucket, temps);
    } catch (error) {
      for (const temp of temps.values()) await tree.discard(temp);
      throw error;
    } finally {
      space.release(growth);
      space.finish(growth);
    }
  }

  /** False if they have to go the long way. */
  async #replaceByJournal(
    changes: Map<number, ShareChange>,
    enabler: Uint8Array,
  ): Promise<boolean> {
    const { tree, bucket, content, isBeingRead } = this.#options;
    let [size, brought] = [0, 0];
    for (const [shareNumber, change] of changes) {
      size += lengthAfter(change, this.#shares.get(shareNumber)?.length ?? 0);
      for (const { data } of change.writes) brought += data.length;
    }
    const isInPlace = size > MAX_JOURNALED_SIZE;
    const mayPatch = () =>
      !isBeingRead && [...changes].every(([n, change]) => isPatch(change, this.#shares.get(n)));
    if (content.unusable.size > 0 || brought > MAX_PATCH_SIZE || (isInPlace && !mayPatch())) {
      return false;
    }
    const drafts = [...changes.keys()].map((shareNumber) => [shareNumber, new Draft()] as const);
    for (const [n, draft] of drafts) {
      await this.#compose(draft, n, changes.get(n)!, enabler, isInPlace);
    }
    await tree.prepare();
    if (isInPlace) {
      return await tree.patch(bucket, new Map(drafts.map(([n, it]) => [n, it.patches])));
    }
    const contents = new Map(drafts.map(([shareNumber, draft]) => [shareNumber, draft.content]));
    return (!isBeingRead && await tree.overwrite(bucket, contents)) ||
      await tree.put(bucket, contents);
  }

  #growthOf(changes: Map<number, ShareChange>): number {
    let growth = 0;
    let holes = 0;
    for (const [shareNumber, change] of changes) {
      const before = this.#shares.get(shareNumber)?.length;
      const added = Math.max(0, lengthAfter(change, before ?? 0) - (before ?? 0));
      holes += Math.max(0, added - change.writes.reduce((sum, { data }) => sum + data.length, 0));
      growth += added + (before === undefined ? MUTABLE_DATA_OFFSET + EXTRA_LEASE_COUNT_SIZE : 0);
      growth -= claimedFor(change);
    }
    checkAtMost("the number of bytes skipped past the end of a share", holes, MAX_HOLE_BYTES);
    return Math.max(0, growth);
  }

  async #compose(
    target: Pick<DiskFile, "write">,
    shareNumber: number,
    change: ShareChange,
    writeEnabler: Uint8Array,
    isInPlace = false,
  ): Promise<void> {
    const { tubId, grant } = this.#options;
    const old = this.#shares.get(shareNumber);
    const length = lengthAfter(change, old?.length ?? 0);
    const container: MutableContainer = old
      ? { ...old, writeEnabler, length }
      : { version: NEWEST_CONTAINER_VERSION, tubId, writeEnabler, length };

    let leases: MutableLease[] = [];
    if (old) {
      using source = await this.#open(shareNumber);
      leases = await readMutableLeases(source, old);
      if (!isInPlace) await copyUnchanged(source, old, target, change, length);
    }
    for (let { offset, data } of stagedShareOf(change)?.file === target ? [] : change.writes) {
      for await (const piece of piecesOf(data)) {
        const kept = piece.subarray(0, sizeWithin(length, offset, piece.length));
        if (kept.length > 0) await target.write(MUTABLE_DATA_OFFSET + offset, [kept]);
        offset += piece.length;
      }
    }
    const lease = grant(container.version);
    const held = leaseToRenew(leases, lease, MAX_LEASES);
    if (!held) leases.push({ ...lease, tubId });
    else leases[leases.indexOf(held)] = { ...held, expiry: Math.max(held.expiry, lease.expiry) };

    const { head, tail } = encodeMutableContainer(container, leases);
    await target.write(0, [head]);
    await target.write(MUTABLE_DATA_OFFSET + length, [tail]);
  }

  #open(shareNumber: number): Promise<DiskFile> {
    const { tree, bucket } = this.#options;
    return tree.disk.open(tree.pathOf(bucket, shareNumber), "read");
  }
}

/** Copies what the change leaves of the old data, which for most changes is nothing. */
async function copyUnchanged(
  source: DiskFile,
  header: MutableHeader,
  target: Pick<DiskFile, "write">,
  change: ShareChange,
  length: number,
): Promise<void> {
  const keptLength = Math.min(header.length, length);
  let scratch: Uint8Array | undefined;
  for (const { offset, size } of unwritten(change, keptLength)) {
    scratch ??= new Uint8Array(Math.min(keptLength, COPY_CHUNK_SIZE));
    for (let at = offset; at < offset + size; at += scratch.length) {
      const chunk = await readData(source, header, at, scratch.subarray(0, offset + size - at));
      await target.write(MUTABLE_DATA_OFFSET + at, [chunk]);
    }
  }
}
