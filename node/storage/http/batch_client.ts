// Sends a storage's small calls in batches, for as long as its server says that it takes them.

import type { Clock } from "../../../base/clock.ts";
import type { TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { badHttp } from "../../net/http/head.ts";
import { MAX_OFFER_SIZE, type Storage } from "../storage.ts";
import {
  ASK_ALONE,
  HEADS,
  LEASE,
  LIST,
  MAX_BATCHED_READ,
  type Method,
  OFFER,
  READ,
} from "./batch.ts";
import { BatchQueue } from "./batch_queue.ts";

export interface BatchingStorage extends Storage {
  readonly takesBatches: boolean;
  /** Resolves to the body of the answer, or to nothing if the server takes no batches after all. */
  postBatch(body: Uint8Array, signal: AbortSignal): Promise<Uint8Array | undefined>;
  /** The error for a call that the server refused with these words. */
  refusalOf(status: number, text: string): TahoeError;
}

export function inBatches(storage: BatchingStorage, clock: Clock): Storage {
  const newQueue = () => new BatchQueue((body, signal) => storage.postBatch(body, signal), clock);
  // Apart, so that no query waits for a sync.
  const [queries, changes] = [newQueue(), newQueue()];

  /** `size` is of what the call brings and fetches. `alone` makes it as a request of its own. */
  async function call<Arguments extends unknown[], Result>(
    [queue, size]: [BatchQueue, number],
    [method, storageIndex, ...args]: [Method<Arguments, Result>, StorageIndex, ...Arguments],
    signal: AbortSignal | undefined,
    alone: () => Promise<Result>,
  ): Promise<Result> {
    if (!storage.takesBatches) return await alone();
    const message = [method.name, storageIndex, ...method.encode(...args)];
    const [status = ASK_ALONE, result] = await queue.add(message, size, signal) ?? [];
    if (status === ASK_ALONE) return await alone();
    if (status === 200) return method.decode(result);
    throw storage.refusalOf(status, typeof result === "string" ? result : "");
  }

  const listImmutable: Storage["listImmutable"] = (index, signal, extras = {}) => {
    const queue = extras.lease ? changes : queries;
    const alone = () => storage.listImmutable(index, signal);
    return call([queue, extras.contentSize ?? 0], [LIST, index, extras], signal, alone);
  };

  return {
    version: (...args) => storage.version(...args),
    allocate: (...args) => storage.allocate(...args),
    writeMutable: (...args) => storage.writeMutable(...args),
    adviseCorrupt: (...args) => storage.adviseCorrupt(...args),
    listImmutable,
    listShares: (kind, index, signal) =>
      kind === "immutable" && storage.takesBatches
        ? listImmutable(index, signal).then(({ held }) => held)
        : storage.listShares(kind, index, signal),
    async readHeads(index, size, signal) {
      const alone = () => storage.readHeads(index, size, signal);
      const heads = await call([queries, size], [HEADS, index, size], signal, alone);
      return new Map([...heads].map(([number, head]) => [number, head.subarray(0, size)]));
    },
    async read(share, offset, into, signal) {
      const [size, alone] = [into.length, () => storage.read(share, offset, into, signal)];
      // A single byte is read only to open a connection, which a batch would not do.
      const isSmall = size > 1 && size <= MAX_BATCHED_READ;
      if (!isSmall || !Number.isSafeInteger(offset) || offset < 0) return await alone();
      const index = share.storageIndex;
      const found = await call([queries, size], [READ, index, share, offset, size], signal, alone);
      if (found.length > size) throw badHttp("it holds more than was asked for");
      into.set(found);
      return into.subarray(0, found.length);
    },
    offer(index, shareNumber, content, lease, signal) {
      const alone = () => storage.offer(index, shareNumber, content, lease, signal);
      if (content.length > MAX_OFFER_SIZE) return alone();
      const offer = [OFFER, index, shareNumber, content, lease] as const;
      return call([changes, content.length], [...offer], signal, alone);
    },
    addLease: (index, lease, signal) =>
      call(
        [changes, 0],
        [LEASE, index, lease],
        signal,
        () => storage.addLease(index, lease, signal),
      ),
  };
}
