// What every `Storage` does, a Python Tahoe-LAFS server behind one of our clients included.

import assert from "node:assert/strict";
import { concat, NO_BYTES, randomBytes, textOf, utf8 } from "../../base/bytes.ts";
import { type ErrorKind, TahoeError } from "../../base/errors.ts";
import type { StorageIndex } from "../../core/keys.ts";
import type { ShareChange, ShareKind, Span, Storage } from "../../node/storage/storage.ts";
import { chkShare, flipped, forged } from "./chk_support.ts";

export interface ConformanceOptions {
  /** The peer answers some mistakes with a bare server error, so any `TahoeError` passes there. */
  readonly vagueErrors?: boolean;
  readonly takesOffers?: boolean;
  readonly replacesShares?: boolean;
}

export function newLease() {
  return { renew: randomBytes(32), cancel: randomBytes(32) };
}

/** Bytes that differ from place to place, so that a misplaced range shows. */
export function pattern(length: number, seed = 1): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let i = 0; i < length; i++) bytes[i] = (seed = Math.imul(seed, 1103515245) + 12345) >>> 16;
  return bytes;
}

export function failsWith(kind: ErrorKind | undefined, work: Promise<unknown>): Promise<void> {
  return assert.rejects(work, (error) => {
    assert.ok(error instanceof TahoeError, `not a TahoeError: ${error}`);
    if (kind) assert.equal(error.kind, kind, error.message);
    return true;
  });
}

export function put(offset: number, data: string | Uint8Array): ShareChange {
  return { tests: [], writes: [{ offset, data: typeof data === "string" ? utf8(data) : data }] };
}

export function streamed(bytes: Uint8Array) {
  return {
    length: bytes.length,
    async *pieces() {
      for (let at = 0; at < bytes.length; at += 50_000) yield bytes.subarray(at, at + 50_000);
    },
  };
}

/** The shares of one storage index, as one client sees them. */
export class Shares {
  storageIndex = randomBytes(16) as StorageIndex;
  writeEnabler = randomBytes(32);
  lease = newLease();

  constructor(public storage: Storage) {}

  address(kind: ShareKind, shareNumber: number) {
    return { kind, storageIndex: this.storageIndex, shareNumber };
  }

  async list(kind: ShareKind) {
    return (await this.storage.listShares(kind, this.storageIndex)).toSorted((a, b) => a - b);
  }

  read(kind: ShareKind, shareNumber: number, offset = 0, size = 4096) {
    return this.storage.read(this.address(kind, shareNumber), offset, new Uint8Array(size));
  }

  async text(shareNumber: number) {
    return textOf(await this.read("mutable", shareNumber));
  }

  allocate(shareNumbers: number[], size: number) {
    return this.storage.allocate(this.storageIndex, shareNumbers, size, this.lease);
  }

  async writer(shareNumber: number, size: number) {
    const writer = (await this.allocate([shareNumber], size)).writers.get(shareNumber);
    assert.ok(writer, `share ${shareNumber} was not allocated`);
    return writer;
  }

  async upload(shareNumber: number, data: Uint8Array) {
    const writer = await this.writer(shareNumber, data.length);
    await writer.write(0, [data]);
    await writer.close();
  }

  change(changes: Record<number, ShareChange>, reads: Span[] = []) {
    return this.storage.writeMutable(this.storageIndex, {
      writeEnabler: this.writeEnabler,
      lease: this.lease,
      changes: new Map(Object.entries(changes).map(([number, change]) => [+number, change])),
      reads,
    });
  }

  addLease(lease = newLease()) {
    return this.storage.addLease(this.storageIndex, lease);
  }
}

function expecting(offset: number, size: number, specimen: string) {
  return [{ offset, size, specimen: utf8(specimen) }];
}

function texts(reads: ReadonlyMap<number, readonly Uint8Array[]>) {
  return Object.fromEntries([...reads].map(([number, parts]) => [number, parts.map(textOf)]));
}

const steps: Record<string, (shares: Shares, options: ConformanceOptions) => Promise<void>> = {
  async "the version names the server and its room"({ storage }) {
    const version = await storage.version();
    assert.match(version.application, /^tahoe/);
    assert.ok(version.availableSpace > 2 ** 20);
    assert.ok(version.maxImmutableShareSize > 2 ** 20);
    assert.ok(version.maxMutableShareSize > 2 ** 20);
  },

  async "a listing of immutable shares calls none damaged without cause"(shares) {
    await shares.upload(3, pattern(10));
    const listing = await shares.storage.listImmutable(shares.storageIndex);
    assert.deepEqual(listing, { held: [3], damaged: [] });
  },

  async "a reported share is replaced only by the same share, sound"(shares, options) {
    const share = await chkShare("conformance", 200);
    await shares.upload(0, flipped(share, 40));
    const report = () => shares.storage.adviseCorrupt(shares.address("immutable", 0), "bad");
    await report();
    if (options.replacesShares === false) {
      return assert.equal((await shares.allocate([0], share.length)).writers.size, 0);
    }
    await failsWith("conflict", shares.upload(0, forged(flipped(share, 40))));
    await report();
    await shares.upload(0, share);
    assert.deepEqual(await shares.read("immutable", 0), share);
  },

  async "the heads of all mutable shares come at once"(shares) {
    const heads = async () => {
      const found = await shares.storage.readHeads(shares.storageIndex, 4);
      return Object.fromEntries([...found].map(([number, head]) => [number, textOf(head)]));
    };
    assert.deepEqual(await heads(), {});
    await shares.change({ 0: put(0, "longer"), 7: put(0, "ab") });
    assert.deepEqual(await heads(), { 0: "long", 7: "ab" });
  },

  async "an unknown storage index has nothing, and leases and reports make nothing"(shares) {
    await shares.addLease();
    for (const kind of ["immutable", "mutable"] as const) {
      await shares.storage.adviseCorrupt(shares.address(kind, 0), "no such share");
      assert.deepEqual(await shares.list(kind), []);
      await failsWith("not-found", shares.read(kind, 0));
    }
  },

  async "an offered share is stored whole, or declined with no trace"(
    shares,
    { takesOffers = true },
  ) {
    const offer = (shareNumber, content) =>
      shares.storage.offer(shares.storageIndex, shareNumber, content, shares.lease);
    assert.equal(await offer(3, pattern(100)), takesOffers);
    if (!takesOffers) await shares.upload(3, pattern(100));
    assert.deepEqual([await offer(3, pattern(100, 2)), await offer(4, pattern(9))], [false, false]);
    assert.deepEqual(await shares.list("immutable"), [3]);
    assert.deepEqual(await shares.read("immutable", 3), pattern(100));
    await shares.upload(4, pattern(9));
  },

  async "uploaded shares are listed and read back"(shares) {
    const { alreadyHave, writers } = await shares.allocate([0, 7, 255], 100);
    assert.deepEqual(alreadyHave, new Set());
    assert.deepEqual(new Set(writers.keys()), new Set([0, 7, 255]));
    await Promise.all([...writers].map(async ([number, writer]) => {
      await writer.write(0, [pattern(100, number)]);
      await writer.close();
    }));
    assert.deepEqual(await shares.list("immutable"), [0, 7, 255]);
    for (const number of writers.keys()) {
      assert.deepEqual(await shares.read("immutable", number), pattern(100, number));
    }
    await failsWith("not-found", shares.read("immutable", 1));
  },

  async "a read fills the caller's buffer, and is short only at the end"(shares) {
    const data = pattern(100);
    await shares.upload(0, data);
    const buffer = new Uint8Array(30).fill(9);
    const got = await shares.storage.read(
      shares.address("immutable", 0),
      5,
      buffer.subarray(10, 20),
    );
    assert.ok(got.buffer === buffer.buffer && got.byteOffset === 10 && got.length === 10);
    const untouched = new Uint8Array(10).fill(9);
    assert.deepEqual(buffer, concat([untouched, data.subarray(5, 15), untouched]));
    assert.deepEqual(await shares.read("immutable", 0, 90, 50), data.subarray(90));
    for (const [offset, size] of [[100, 10], [2 ** 40, 10], [10, 0]]) {
      assert.deepEqual(await shares.read("immutable", 0, offset, size), NO_BYTES);
    }
  },

  async "a large share is written in parts, out of order and all at once"(shares) {
    const data = pattern(3_000_001);
    const writer = await shares.writer(0, data.length);
    await Promise.all([2_000_000, 0, 3_000_000, 1_000_000].map((offset) => {
      const piece = data.subarray(offset, offset + 1_000_000);
      return writer.write(offset, [piece.subarray(0, 70_000), NO_BYTES, piece.subarray(70_000)]);
    }));
    await writer.close();
    assert.deepEqual(await shares.read("immutable", 0, 0, data.length + 1), data);
  },

  async "a buffer may be reused once its write has settled"(shares) {
    const data = pattern(200);
    const writer = await shares.writer(0, 200);
    const buffer = new Uint8Array(100);
    for (const offset of [0, 100]) {
      buffer.set(data.subarray(offset, offset + 100));
      await writer.write(offset, [buffer]);
      buffer.fill(0);
    }
    await writer.close();
    assert.deepEqual(await shares.read("immutable", 0), data);
  },

  async "an unfinished share is hidden, and is nobody else's until it is aborted"(shares) {
    const writer = await shares.writer(0, 100);
    await writer.write(0, [pattern(50, 2)]);
    assert.deepEqual(await shares.list("immutable"), []);
    await failsWith("not-found", shares.read("immutable", 0));
    const rival = await shares.allocate([0], 100);
    assert.deepEqual([rival.alreadyHave.size, rival.writers.size], [0, 0]);
    await writer.abort();
    await writer.abort();
    await failsWith(undefined, writer.write(50, [pattern(50)]));
    await shares.upload(0, pattern(100));
    assert.deepEqual(await shares.read("immutable", 0), pattern(100));
  },

  async "abort leaves a closed share alone"(shares) {
    const writer = await shares.writer(0, 10);
    await writer.write(0, [pattern(10)]);
    await writer.close();
    await writer.abort();
    assert.deepEqual(await shares.read("immutable", 0), pattern(10));
  },

  async "a range may be sent again, but not with other bytes"(shares) {
    const data = pattern(100);
    const writer = await shares.writer(0, 100);
    await writer.write(10, [data.subarray(10, 50)]);
    await writer.write(10, [data.subarray(10, 50)]);
    await writer.write(0, [data.subarray(0, 30), data.subarray(30, 60)]);
    await failsWith("conflict", writer.write(59, [Uint8Array.of(data[59] ^ 1, 0, 0)]));
    await writer.write(60, [data.subarray(60)]);
    await writer.close();
    assert.deepEqual(await shares.read("immutable", 0), data);
  },

  async "a write past the allocated size is refused"(shares, { vagueErrors }) {
    const writer = await shares.writer(0, 100);
    await failsWith(vagueErrors ? undefined : "too-large", writer.write(95, [pattern(6)]));
    await writer.abort();
    assert.deepEqual(await shares.list("immutable"), []);
  },

  async "a share with bytes missing does not close"(shares) {
    const writer = await shares.writer(0, 100);
    await writer.write(1, [pattern(99)]);
    await failsWith(undefined, writer.close());
    assert.deepEqual(await shares.list("immutable"), []);
    await writer.abort();
  },

  async "allocation reports every share held, and never offers one again"(shares) {
    await shares.upload(1, pattern(10));
    await shares.upload(2, pattern(10));
    shares.lease = newLease();
    const { alreadyHave, writers } = await shares.allocate([2, 3], 10);
    assert.deepEqual(alreadyHave, new Set([1, 2]));
    assert.deepEqual([...writers.keys()], [3]);
    await writers.get(3)!.abort();
    assert.deepEqual(await shares.read("immutable", 2), pattern(10));
  },

  async "a share larger than the disk is not allocated"(shares) {
    assert.equal((await shares.allocate([0], 2 ** 52)).writers.size, 0);
  },

  async "leases and reports leave an immutable share as it was"(shares) {
    await shares.upload(0, pattern(100));
    await shares.addLease(shares.lease);
    await Promise.all(Array.from({ length: 6 }, () => shares.addLease()));
    await shares.storage.adviseCorrupt(shares.address("immutable", 0), "a test of the report");
    assert.deepEqual(await shares.read("immutable", 0), pattern(100));
  },

  async "mutable shares are made, listed and read"(shares) {
    const result = await shares.change({ 0: put(0, "zero"), 255: put(0, "last") }, [
      { offset: 0, size: 4 },
    ]);
    assert.deepEqual([result.success, result.reads.size], [true, 0]);
    assert.deepEqual(await shares.list("mutable"), [0, 255]);
    assert.deepEqual([await shares.text(0), await shares.text(255)], ["zero", "last"]);
    assert.equal(textOf(await shares.read("mutable", 0, 1, 2)), "er");
    assert.deepEqual(await shares.read("mutable", 0, 4), NO_BYTES);
    await failsWith("not-found", shares.read("mutable", 1));
  },

  async "a mutable write returns what every share held before it"(shares) {
    await shares.change({ 0: put(0, "abcdef"), 1: put(0, "uvw") });
    const spans = [{ offset: 0, size: 2 }, { offset: 2, size: 2 ** 40 }, { offset: 50, size: 1 }];
    const result = await shares.change({ 0: put(0, "ABC"), 2: put(0, "new") }, spans);
    assert.deepEqual(texts(result.reads), { 0: ["ab", "cdef", ""], 1: ["uv", "w", ""] });
    const after = await shares.change({}, [{ offset: 0, size: 10 }]);
    assert.deepEqual(texts(after.reads), { 0: ["ABCdef"], 1: ["uvw"], 2: ["new"] });
  },

  async "one failed test stops the writes to every share"(shares) {
    await shares.change({ 0: put(0, "old"), 1: put(0, "old") });
    for (const tests of [expecting(0, 3, "odd"), expecting(0, 3, "ol"), expecting(0, 1, "")]) {
      const result = await shares.change({
        0: { ...put(0, "new"), tests: expecting(0, 3, "old") },
        1: { ...put(0, "new"), tests: [...expecting(0, 1, "o"), ...tests] },
        2: put(0, "new"),
      }, [{ offset: 0, size: 3 }]);
      assert.equal(result.success, false);
      assert.deepEqual(texts(result.reads), { 0: ["old"], 1: ["old"] });
    }
    assert.deepEqual(await shares.list("mutable"), [0, 1]);
    const result = await shares.change({ 0: { ...put(0, "new"), tests: expecting(1, 99, "ld") } });
    assert.equal(result.success, true);
    assert.deepEqual([await shares.text(0), await shares.text(1)], ["new", "old"]);
  },

  async "a missing share tests as empty, so one of several creators wins"(shares) {
    const absent = await shares.change({ 0: { ...put(0, "x"), tests: expecting(0, 1, "x") } });
    assert.equal(absent.success, false);
    const names = ["a", "b", "c", "d"];
    const results = await Promise.all(
      names.map((name) => shares.change({ 0: { ...put(0, name), tests: expecting(0, 1, "") } })),
    );
    assert.deepEqual(names.filter((_, i) => results[i].success), [await shares.text(0)]);
  },

  async "writes apply in order, and what they skip reads as zeros"(shares) {
    const writes = [put(0, "aaaa"), put(2, "bb"), put(1, "cc"), put(6, "d")];
    await shares.change({ 0: { tests: [], writes: writes.flatMap((change) => change.writes) } });
    assert.equal(await shares.text(0), "accb\0\0d");
  },

  async "a new length cuts and never grows, and what was cut does not return"(shares) {
    await shares.change({ 0: put(0, "secret text") });
    await shares.change({ 0: { ...put(1, "ECRET"), newLength: 3 } });
    await shares.change({ 0: { tests: [], writes: [], newLength: 100 } });
    assert.equal(await shares.text(0), "sEC");
    await shares.change({ 0: put(6, "!") });
    assert.equal(await shares.text(0), "sEC\0\0\0!");
  },

  async "a new length of 0 deletes a share, and the last one takes its write enabler"(shares) {
    const deletion = { tests: [], writes: [], newLength: 0 };
    await shares.change({ 0: put(0, "a"), 1: put(0, "b") });
    assert.equal((await shares.change({ 0: deletion, 9: deletion })).success, true);
    assert.deepEqual(await shares.list("mutable"), [1]);
    await shares.change({ 1: deletion });
    await failsWith("not-found", shares.read("mutable", 1));
    shares.writeEnabler = randomBytes(32);
    await shares.change({ 1: put(0, "c") });
    assert.equal(await shares.text(1), "c");
  },

  async "a wrong write enabler changes, adds and deletes nothing"(shares) {
    await shares.change({ 0: put(0, "mine") });
    shares.writeEnabler = randomBytes(32);
    await failsWith("unauthorized", shares.change({ 0: put(0, "ours") }));
    await failsWith("unauthorized", shares.change({ 1: put(0, "ours") }));
    await failsWith("unauthorized", shares.change({ 0: { ...put(0, ""), newLength: 0 } }));
    assert.deepEqual([await shares.list("mutable"), await shares.text(0)], [[0], "mine"]);
  },

  async "a large mutable share keeps its data through leases, growth and edits"(shares) {
    const data = pattern(1_500_000);
    await shares.change({ 0: put(0, data.subarray(0, 700_000)) });
    for (let i = 0; i < 6; i++) await shares.addLease();
    await shares.change({ 0: put(700_000, data.subarray(700_000)) });
    data.set(utf8("edit"), 300_000);
    await shares.change({ 0: put(300_000, "edit") });
    await shares.storage.adviseCorrupt(shares.address("mutable", 0), "a test of the report");
    assert.deepEqual(await shares.read("mutable", 0, 0, data.length + 1), data);
  },

  async "a mutable share is not replaced by an immutable one"(shares, { vagueErrors }) {
    await shares.change({ 0: put(0, "mutable") });
    await failsWith(vagueErrors ? undefined : "conflict", shares.allocate([0], 10));
    assert.equal(await shares.text(0), "mutable");
  },

  async "an immutable share is not replaced by a mutable one"(shares, { vagueErrors }) {
    await shares.upload(0, pattern(1000));
    await failsWith(vagueErrors ? undefined : "conflict", shares.change({ 0: put(0, "mutable") }));
    assert.deepEqual(await shares.read("immutable", 0), pattern(1000));
  },

  async "streamed data is written like any other, and only if the tests pass"(shares) {
    const [first, second] = [pattern(1_500_000), pattern(1_200_000, 2)];
    const read = (shareNumber) => shares.read("mutable", shareNumber, 0, 3_000_000);
    const writes = [{ offset: 0, data: streamed(first) }];
    assert.ok((await shares.change({ 0: { tests: [], writes } })).success);
    const overlapping = [{ offset: 1_000_000, data: streamed(second) }, ...put(0, "head").writes];
    const change = { tests: expecting(0, 1, ""), writes: overlapping, newLength: 2_000_000 };
    assert.ok(!(await shares.change({ 0: change })).success);
    assert.deepEqual(await read(0), first);
    assert.ok(
      (await shares.change({ 0: { ...change, tests: [] }, 1: { tests: [], writes } })).success,
    );
    const patched = concat([utf8("head"), first.subarray(4, 1e6), second.subarray(0, 1e6)]);
    assert.deepEqual([await read(0), await read(1)], [patched, first]);
    await shares.change({ 0: { tests: [], writes } });
    assert.deepEqual(await read(0), concat([first, patched.subarray(first.length)]));
  },

  async "a call whose signal has fired does nothing"({ storage, storageIndex, ...shares }) {
    const write = { ...shares, changes: new Map([[0, put(0, "late")]]), reads: [] };
    await assert.rejects(storage.writeMutable(storageIndex, write, AbortSignal.abort()));
    assert.deepEqual(await storage.listShares("mutable", storageIndex), []);
  },
};

export function storageConformance(
  name: string,
  open: () => Promise<{ storage: Storage } & AsyncDisposable>,
  options: ConformanceOptions = {},
): void {
  Deno.test(`storage conformance: ${name}`, async (t) => {
    await using subject = await open();
    for (const [title, step] of Object.entries(steps)) {
      await t.step(title, () => step(new Shares(subject.storage), options));
    }
  });
}
