// A disk store, served over Foolscap.

import { utf8 } from "../../../base/bytes.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { Local } from "../../foolscap/remote.ts";
import { checkAtMost, checkByteCount } from "../limits.ts";
import { formatExpiry } from "../announced_expiry.ts";
import type { DiskStore } from "../disk/store.ts";
import type { ShareAddress, ShareChange, ShareWriter, Span } from "../storage.ts";
import {
  BUCKET_READER,
  BUCKET_WRITER,
  MAX_DATA_SIZE,
  PROTOCOL,
  STORAGE_SERVER,
  toWireError,
} from "./interfaces.ts";

export function foolscapStorage(store: DiskStore): Local<typeof STORAGE_SERVER> {
  return new Local(STORAGE_SERVER, {
    async get_version() {
      const version = await store.version().catch(toWireError);
      return {
        [PROTOCOL]: {
          "maximum-immutable-share-size": version.maxImmutableShareSize,
          "maximum-mutable-share-size": version.maxMutableShareSize,
          "available-space": version.availableSpace,
          "tolerates-immutable-read-overrun": true,
          "delete-mutable-shares-with-zero-length-writev": true,
          "fills-holes-with-zero-bytes": true,
          "prevents-read-past-end-of-share-data": true,
        },
        "application-version": utf8(version.application),
        "x-tahoe-expiry": version.expiry && utf8(formatExpiry(version.expiry)),
      };
    },

    async allocate_buckets(args, caller) {
      args.canary.release(); // The caller's connection tells the same.
      const lease = { renew: args.renew_secret, cancel: args.cancel_secret };
      const { alreadyHave, writers } = await store
        .allocate(indexOf(args), [...args.sharenums], args.allocated_size, lease).catch(
          toWireError,
        );
      for (const writer of writers.values()) {
        writer.ended.then(caller.onDisconnect(() => writer.abort()));
      }
      return [alreadyHave, new Map([...writers].map(([n, writer]) => [n, bucketWriter(writer)]))];
    },

    async add_lease(args) {
      const lease = { renew: args.renew_secret, cancel: args.cancel_secret };
      await store.addLease(indexOf(args), lease).catch(toWireError);
      return undefined;
    },

    async get_buckets(args) {
      const storageIndex = indexOf(args);
      const shareNumbers = await store.listShares("immutable", storageIndex).catch(toWireError);
      return new Map(shareNumbers.map((shareNumber) => [
        shareNumber,
        bucketReader(store, { kind: "immutable", storageIndex, shareNumber }),
      ]));
    },

    slot_readv: (args) =>
      readSlot(store, indexOf(args), args.shares, args.readv.map(spanOf)).catch(toWireError),

    async slot_testv_and_readv_and_writev(args) {
      const [writeEnabler, renew, cancel] = args.secrets;
      const changes = new Map<number, ShareChange>();
      for (const [shareNumber, [tests, writes, newLength]] of args.tw_vectors) {
        if (tests.some(([, , operator]) => operator !== "eq")) {
          throw new TahoeError("unsupported", "a test of a mutable share must be for equality");
        }
        changes.set(shareNumber, {
          tests: tests.map(([offset, size, , specimen]) => ({ offset, size, specimen })),
          writes: writes.map(([offset, data]) => ({ offset, data })),
          newLength,
        });
      }
      const write = {
        writeEnabler,
        lease: { renew, cancel },
        changes,
        reads: args.r_vector.map(spanOf),
      };
      const { success, reads } = await store.writeMutable(indexOf(args), write).catch(toWireError);
      return [success, reads];
    },

    async advise_corrupt_share(args) {
      const kind = args.share_type === "mutable" ? "mutable" : "immutable";
      const address = { kind, storageIndex: indexOf(args), shareNumber: args.shnum } as const;
      await store.adviseCorrupt(address, args.reason).catch(toWireError);
      return undefined;
    },
  });
}

function bucketWriter(writer: ShareWriter): Local<typeof BUCKET_WRITER> {
  const done = (task: Promise<void>): Promise<undefined> => task.then(() => undefined, toWireError);
  return new Local(BUCKET_WRITER, {
    write: ({ offset, data }) => done(writer.write(offset, [data])),
    close: () => done(writer.close()),
    abort: () => done(writer.abort()),
  }, { onRelease: () => writer.abort() });
}

/** It holds no file open: a client may keep one for as long as it likes. */
function bucketReader(store: DiskStore, address: ShareAddress): Local<typeof BUCKET_READER> {
  return new Local(BUCKET_READER, {
    read: ({ offset, length: size }) =>
      readSpans(store, address, [{ offset, size }], { left: MAX_DATA_SIZE })
        .then(([bytes]) => bytes, toWireError),
    advise_corrupt_share: ({ reason }) =>
      store.adviseCorrupt(address, reason).then(() => undefined, toWireError),
  });
}

/** No share numbers means all of them. */
async function readSlot(
  store: DiskStore,
  storageIndex: StorageIndex,
  wanted: readonly number[],
  spans: readonly Span[],
): Promise<Map<number, Uint8Array[]>> {
  const shareNumbers = wanted.length > 0 ? wanted : await store.listShares("mutable", storageIndex);
  const allowance = { left: MAX_DATA_SIZE };
  const found = new Map<number, Uint8Array[]>();
  for (const shareNumber of new Set(shareNumbers)) {
    const address = { kind: "mutable", storageIndex, shareNumber } as const;
    try {
      found.set(shareNumber, await readSpans(store, address, spans, allowance));
    } catch (error) {
      if (!isKind(error, "not-found")) throw error;
    }
  }
  return found;
}

/** All from one state of the share. Memory is taken only for bytes that exist. */
async function readSpans(
  store: DiskStore,
  address: ShareAddress,
  spans: readonly Span[],
  allowance: { left: number },
): Promise<Uint8Array[]> {
  using share = await store.openShare(address);
  const parts = [];
  for (const { offset, size } of spans) {
    checkByteCount("the size of a read", size);
    const length = Math.max(0, Math.min(size, share.length - offset));
    checkAtMost("the size of a read", length, allowance.left);
    allowance.left -= length;
    parts.push(await share.read(offset, new Uint8Array(length)));
  }
  return parts;
}

function indexOf(args: { readonly storage_index: Uint8Array }): StorageIndex {
  return args.storage_index as StorageIndex;
}

function spanOf([offset, size]: readonly [number, number]): Span {
  return { offset, size };
}
