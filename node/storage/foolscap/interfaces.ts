// The storage protocol as Foolscap carries it. Wire names stay in this folder.

import { type ErrorKind, TahoeError } from "../../../base/errors.ts";
import { RemoteError } from "../../foolscap/remote.ts";
import { defineInterface, schema } from "../../foolscap/schema.ts";
import { MAX_SHARE_NUMBER, MAX_SPANS, MAX_WRITES } from "../limits.ts";

const {
  any,
  bool,
  bytes,
  bytesText,
  dict,
  int,
  list,
  none,
  optional,
  record,
  reference,
  set,
  tuple,
} = schema;

/** Of one read or write, which is held in memory. An SDMF share is a single block. */
export const MAX_DATA_SIZE: number = 256 * 2 ** 20;
export const PROTOCOL = "http://allmydata.org/tahoe/protocols/storage/v1";

const MAX_SHARES = MAX_SHARE_NUMBER + 1;
const storageIndex = bytes(16);
const secret = bytes(32);
const data = bytes(MAX_DATA_SIZE);
const reason = bytesText(32 * 1024);
const shareNumbers = set(int, MAX_SHARES);
const spans = list(tuple(int, int), MAX_SPANS);
const dataByShare = dict(int, list(data, MAX_SPANS), MAX_SHARES);
/** A server that cannot measure its disk reports 2^64. */
const size = optional(schema.clampedInt);

export const BUCKET_WRITER = defineInterface("RIBucketWriter", {
  write: { args: { offset: int, data }, result: none },
  close: { args: {}, result: none },
  abort: { args: {}, result: none },
});

export const BUCKET_READER = defineInterface("RIBucketReader", {
  read: { args: { offset: int, length: int }, result: data },
  advise_corrupt_share: { args: { reason }, result: none },
});

/** An object whose only use is to be lost with its connection. */
export const CANARY = defineInterface("", {});

export const STORAGE_SERVER = defineInterface("RIStorageServer.tahoe.allmydata.com", {
  get_version: {
    args: {},
    result: record({
      [PROTOCOL]: record({
        "maximum-immutable-share-size": size,
        "maximum-mutable-share-size": size,
        "available-space": size,
        "tolerates-immutable-read-overrun": optional(bool),
        "delete-mutable-shares-with-zero-length-writev": optional(bool),
        "fills-holes-with-zero-bytes": optional(bool),
        "prevents-read-past-end-of-share-data": optional(bool),
      }),
      "application-version": bytes(4096),
      "x-tahoe-expiry": optional(bytes(4096)),
    }),
  },
  allocate_buckets: {
    args: {
      storage_index: storageIndex,
      renew_secret: secret,
      cancel_secret: secret,
      sharenums: shareNumbers,
      allocated_size: int,
      canary: reference(CANARY),
    },
    result: tuple(shareNumbers, dict(int, reference(BUCKET_WRITER), MAX_SHARES)),
  },
  add_lease: {
    args: { storage_index: storageIndex, renew_secret: secret, cancel_secret: secret },
    result: optional(any),
  },
  get_buckets: {
    args: { storage_index: storageIndex },
    result: dict(int, reference(BUCKET_READER), MAX_SHARES),
  },
  slot_readv: {
    args: { storage_index: storageIndex, shares: list(int, MAX_SHARES), readv: spans },
    result: dataByShare,
  },
  slot_testv_and_readv_and_writev: {
    args: {
      storage_index: storageIndex,
      secrets: tuple(secret, secret, secret),
      tw_vectors: dict(
        int,
        tuple(
          list(tuple(int, int, bytesText(2), data), MAX_SPANS),
          list(tuple(int, data), MAX_WRITES),
          optional(int),
        ),
        MAX_SHARES,
      ),
      r_vector: spans,
    },
    result: tuple(bool, dataByShare),
  },
  advise_corrupt_share: {
    args: { share_type: bytesText(16), storage_index: storageIndex, shnum: int, reason },
    result: none,
  },
});

/** Python's exceptions where it has one, and names of our own for the rest. */
const ERROR_TYPES: Readonly<Partial<Record<ErrorKind, string>>> = {
  unauthorized: "allmydata.interfaces.BadWriteEnablerError",
  conflict: "allmydata.interfaces.ConflictingWriteError",
  "too-large": "allmydata.interfaces.DataTooLargeError",
  "no-space": "allmydata.interfaces.NoSpace",
  "not-found": "tahoe.storage.NotFoundError",
  malformed: "tahoe.storage.MalformedRequestError",
  unreachable: "tahoe.storage.UnavailableError",
};

export function toWireError(error: unknown): never {
  const type = error instanceof TahoeError && ERROR_TYPES[error.kind];
  throw type ? new RemoteError(type, error.message) : error;
}

export function fromWireError(error: unknown): never {
  if (!(error instanceof RemoteError)) throw error;
  // Python has moved these between modules over the years.
  const classOf = (type: string): string | undefined => type.split(".").at(-1);
  const [kind = "io"] = Object.entries(ERROR_TYPES)
    .find(([, type]) => classOf(type) === classOf(error.typeName)) ?? [];
  throw new TahoeError(kind as ErrorKind, error.message, { cause: error });
}
