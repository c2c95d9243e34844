// Our extension: many small calls in one request. Each is harmless to repeat, and fails alone.

import { asArray, asBoolean, asBytes, asCount, asText, badCbor } from "./cbor.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { checkAtMost } from "../limits.ts";
import {
  type ImmutableListing,
  type LeaseSecrets,
  type ListingExtras,
  MAX_OFFER_SIZE,
  type ShareAddress,
  type Storage,
} from "../storage.ts";
import { asShareNumber } from "./messages.ts";

export const MAX_BATCH_CALLS = 128;
/** Of the bytes that one batch's calls bring and fetch. It is below what counts as bulk. */
export const MAX_BATCH_SIZE: number = 192 * 1024;
export const MAX_BATCH_REQUEST_SIZE: number = 2 * MAX_BATCH_SIZE;
/** A server may have more shares of a file, and so more heads, than its client reckoned with. */
export const MAX_BATCH_ANSWER_SIZE: number = 4 * 2 ** 20;
export const MAX_BATCHED_READ: number = MAX_OFFER_SIZE;

/** The status of a call that the server leaves to the usual request, as one that takes long. */
export const ASK_ALONE = 307;

/** One kind of call. On the wire it is `[name, storage index, ...arguments]`. */
export interface Method<Arguments extends unknown[], Result> {
  readonly name: string;
  encode(...args: Arguments): unknown[];
  /** The server's side. `spend` is told of the bytes that the answer will hold, and may throw. */
  serve(
    storage: Storage,
    storageIndex: StorageIndex,
    args: readonly unknown[],
    spend: (bytes: number) => void,
  ): Promise<unknown>;
  decode(answer: unknown): Result;
}

export const LIST: Method<[ListingExtras], ImmutableListing> = {
  name: "list",
  encode: (
    { contentSize = 0, lease },
  ) => [contentSize, ...lease ? [lease.renew, lease.cancel] : []],
  async serve(storage, storageIndex, [size, ...secrets], spend) {
    const lease = secrets.length > 0 ? asLease(secrets) : undefined;
    const extras = { contentSize: asCount(size, "the size of the shares in a listing"), lease };
    const { held, damaged, isLeased = false, contents = [] } = await storage
      .listImmutable(storageIndex, undefined, extras);
    return [held, damaged, isLeased, sharesOnWire(contents, spend)];
  },
  decode(answer) {
    const [numbers, flagged, isLeased, whole] = asArray(answer, "a listing");
    const held = [...new Set(asArray(numbers, "a list of shares").map(asShareNumber))];
    const damaged = held.filter((number) => asArray(flagged, "the damaged").includes(number));
    const contents = asShares(whole);
    return {
      held,
      damaged,
      ...isLeased === true && { isLeased },
      ...contents.size > 0 && { contents },
    };
  },
};

export const HEADS: Method<[size: number], ReadonlyMap<number, Uint8Array>> = {
  name: "heads",
  encode: (size) => [size],
  async serve(storage, storageIndex, [size], spend) {
    const heads = await storage.readHeads(storageIndex, asCount(size, "the size of a head"));
    return sharesOnWire(heads, spend);
  },
  decode: asShares,
};

export const READ: Method<[share: ShareAddress, offset: number, size: number], Uint8Array> = {
  name: "read",
  encode: ({ kind, shareNumber }, offset, size) => [kind, shareNumber, offset, size],
  serve(storage, storageIndex, [kind, number, offset, size], spend) {
    if (kind !== "immutable" && kind !== "mutable") throw badCbor("there is no such kind of share");
    const length = asCount(size, "the size of a read");
    checkAtMost("the size of a read in a batch", length, MAX_BATCHED_READ);
    spend(length);
    const share = { kind, storageIndex, shareNumber: asShareNumber(number) } as const;
    return storage.read(share, asCount(offset, "an offset"), new Uint8Array(length));
  },
  decode: (answer) => asBytes(answer, "a read"),
};

export const OFFER: Method<[shareNumber: number, content: Uint8Array, LeaseSecrets], boolean> = {
  name: "offer",
  encode: (shareNumber, content, { renew, cancel }) => [shareNumber, content, renew, cancel],
  serve: (storage, storageIndex, [number, content, ...lease]) =>
    storage.offer(storageIndex, asShareNumber(number), asBytes(content, "a share"), asLease(lease)),
  decode: (answer) => asBoolean(answer, "whether a share is stored"),
};

export const LEASE: Method<[LeaseSecrets], void> = {
  name: "lease",
  encode: ({ renew, cancel }) => [renew, cancel],
  serve: (storage, storageIndex, lease) =>
    storage.addLease(storageIndex, asLease(lease)).then(() => null),
  decode() {},
};

export function methodNamed(name: unknown): Method<never, unknown> | undefined {
  const text = asText(name, "the name of a call");
  return [LIST, HEADS, READ, OFFER, LEASE].find((method) => method.name === text);
}

function sharesOnWire(
  shares: Iterable<[number, Uint8Array]>,
  spend: (bytes: number) => void,
): [number, Uint8Array][] {
  const pairs = [...shares];
  spend(pairs.reduce((sum, [, bytes]) => sum + bytes.length, 0));
  return pairs;
}

function asShares(value: unknown): Map<number, Uint8Array> {
  return new Map(
    asArray(value, "shares").map((pair) => {
      const [shareNumber, bytes] = asArray(pair, "a share");
      return [asShareNumber(shareNumber), asBytes(bytes, "a share's bytes")];
    }),
  );
}

function asLease([renew, cancel]: readonly unknown[]): LeaseSecrets {
  return { renew: asBytes(renew, "a renew secret"), cancel: asBytes(cancel, "a cancel secret") };
}
