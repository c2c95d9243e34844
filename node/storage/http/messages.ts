// The protocol's messages, each with its encoder and its decoder. Wire names stay in this file.

import { utf8 } from "../../../base/bytes.ts";
import { quotable } from "../../net/quotable.ts";
import { checkShareNumber } from "../limits.ts";
import type {
  MutableWrite,
  MutableWriteResult,
  ServerVersion,
  ShareChange,
  Span,
  WriteData,
} from "../storage.ts";
import {
  asArray,
  asBoolean,
  asBytes,
  asCount,
  asMap,
  asSet,
  asText,
  cborCount,
  cborSet,
  decodeCbor,
  encodeCbor,
  field,
} from "./cbor.ts";

export interface Codec<Value> {
  encode(value: Value): Uint8Array;
  decode(bytes: Uint8Array): Value;
}

const PROTOCOL = "http://allmydata.org/tahoe/protocols/storage/v1";

/** Unlike the others, this message has byte strings for keys. */
export const VERSION: Codec<ServerVersion> = codec(
  (version) =>
    withByteKeys({
      [PROTOCOL]: withByteKeys({
        "maximum-immutable-share-size": cborCount(version.maxImmutableShareSize),
        "maximum-mutable-share-size": cborCount(version.maxMutableShareSize),
        "available-space": cborCount(version.availableSpace),
      }),
      "application-version": utf8(version.application),
    }),
  (message) => {
    const sizes = field(message, PROTOCOL, asMap);
    return {
      application: quotable(field(message, "application-version", asBytes)),
      availableSpace: field(sizes, "available-space", asCount),
      maxImmutableShareSize: field(sizes, "maximum-immutable-share-size", asCount),
      maxMutableShareSize: field(sizes, "maximum-mutable-share-size", asCount),
    };
  },
);

export const SHARE_LIST: Codec<number[]> = codec(
  cborSet,
  (message) => asShareNumbers(message, "a list of shares"),
);

export const HEADS: Codec<ReadonlyMap<number, Uint8Array>> = codec(
  (heads) => heads,
  (message) => byShareNumber(asMap(message, "heads"), (head) => asBytes(head, "a head")),
);

export const ALLOCATE: Codec<{ shareNumbers: readonly number[]; size: number }> = codec(
  ({ shareNumbers, size }) => ({
    "share-numbers": cborSet(shareNumbers),
    "allocated-size": cborCount(size),
  }),
  (message) => ({
    shareNumbers: field(message, "share-numbers", asShareNumbers),
    size: field(message, "allocated-size", asCount),
  }),
);

export const ALLOCATED: Codec<{ alreadyHave: number[]; allocated: number[] }> = codec(
  ({ alreadyHave, allocated }) => ({
    "already-have": cborSet(alreadyHave),
    "allocated": cborSet(allocated),
  }),
  (message) => ({
    alreadyHave: field(message, "already-have", asShareNumbers),
    allocated: field(message, "allocated", asShareNumbers),
  }),
);

export const CORRUPTION: Codec<string> = codec(
  (reason) => ({ reason }),
  (message) => field(message, "reason", asText),
);

type WriteMessage = Pick<MutableWrite, "changes" | "reads">;

export const MUTABLE_WRITE: Codec<WriteMessage> = codec(writeOnWire, (message) => {
  return asWrite(message, asBytes);
});

export function writeOnWire({ changes, reads }: WriteMessage): unknown {
  return {
    "test-write-vectors": new Map([...changes].map(([number, change]) => [number, {
      "test": change.tests.map((test) => ({ ...spanOnWire(test), specimen: test.specimen })),
      "write": change.writes.map(({ offset, data }) => ({ offset: cborCount(offset), data })),
      "new-length": change.newLength === undefined ? null : cborCount(change.newLength),
    }])),
    "read-vector": reads.map(spanOnWire),
  };
}

/** From what `stageCbor` gives. Each of `staged` is taken once, so no client can name one itself. */
export function decodeStagedWrite(rest: Uint8Array, staged: Map<number, WriteData>): WriteMessage {
  return asWrite(decodeCbor(rest), (value, what) => {
    const data = staged.get(value as number);
    staged.delete(value as number);
    return data ?? asBytes(value, what);
  });
}

export const MUTABLE_RESULT: Codec<MutableWriteResult> = codec(
  ({ success, reads }) => ({ success, data: reads }),
  (message) => ({
    success: field(message, "success", asBoolean),
    reads: byShareNumber(
      field(message, "data", asMap),
      (reads) => asArray(reads, "a share's reads").map((read) => asBytes(read, "a read")),
    ),
  }),
);

export function encodeMissing(spans: readonly Span[]): Uint8Array {
  const required = spans.map(({ offset, size }) => ({ begin: offset, end: offset + size }));
  return encodeCbor({ required });
}

function codec<Value>(
  toWire: (value: Value) => unknown,
  fromWire: (message: unknown) => Value,
): Codec<Value> {
  return {
    encode: (value) => encodeCbor(toWire(value)),
    decode: (bytes) => fromWire(decodeCbor(bytes)),
  };
}

function withByteKeys(entries: Record<string, unknown>): Map<Uint8Array, unknown> {
  return new Map(Object.entries(entries).map(([key, value]) => [utf8(key), value]));
}

function spanOnWire({ offset, size }: Span): Record<string, unknown> {
  return { offset: cborCount(offset), size: cborCount(size) };
}

function asSpan(span: unknown): Span {
  return { offset: field(span, "offset", asCount), size: field(span, "size", asCount) };
}

type AsData = (value: unknown, what: string) => WriteData;

function asWrite(message: unknown, asData: AsData): WriteMessage {
  const vectors = field(message, "test-write-vectors", asMap);
  return {
    changes: byShareNumber(vectors, (change) => asChange(change, asData)),
    reads: field(message, "read-vector", asArray).map(asSpan),
  };
}

function asChange(change: unknown, asData: AsData): ShareChange {
  return {
    tests: field(change, "test", asArray).map((test) => ({
      ...asSpan(test),
      specimen: field(test, "specimen", asBytes),
    })),
    writes: field(change, "write", asArray).map((write) => ({
      offset: field(write, "offset", asCount),
      data: field(write, "data", asData),
    })),
    newLength: field(change, "new-length", (n, what) => n === null ? undefined : asCount(n, what)),
  };
}

export function asShareNumber(value: unknown): number {
  const shareNumber = asCount(value, "a share number");
  checkShareNumber(shareNumber);
  return shareNumber;
}

function asShareNumbers(value: unknown, what: string): number[] {
  return [...asSet(value, what)].map(asShareNumber);
}

function byShareNumber<Value>(
  entries: ReadonlyMap<unknown, unknown>,
  as: (value: unknown) => Value,
): Map<number, Value> {
  return new Map([...entries].map(([key, value]) => [asShareNumber(key), as(value)]));
}
