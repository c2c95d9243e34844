// Stores a file: derives its key from its content, encrypts it, and sends its shares.

import { Cipher, HEADROOM } from "../../../core/aes.ts";
import type { ChkCap, LiteralCap } from "../../../core/caps.ts";
import {
  MAX_LITERAL_SIZE,
  segmentCountOf,
  segmentLengthOf,
  type Shape,
  shapeOf,
} from "../../../core/chk/shape.ts";
import { isKind } from "../../../base/errors.ts";
import { convergenceHasher, storageIndexOf } from "../../../core/hashes.ts";
import { KEY_SIZE, type ReadKey } from "../../../core/keys.ts";
import type { Context } from "../context.ts";
import { uploadThroughHelper } from "../helper/assisted.ts";
import { mayRunAhead } from "../segment_limiter.ts";
import { TransferRecord } from "../../transfers/transfer.ts";
import { type Source, Spool } from "../../transfers/spool.ts";
import { pushShares, verifyCapOf } from "./push.ts";

/** A chunk is the producer's again as soon as the next is asked for. */
export type Content = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

interface Spooled {
  readonly plaintext: Source;
  readonly shape: Shape;
  readonly record: TransferRecord;
  readonly signal?: AbortSignal;
}

export async function uploadImmutable(
  context: Context,
  content: Content,
  signal?: AbortSignal,
): Promise<ChkCap | LiteralCap> {
  const record = context.history.add(new TransferRecord("upload", context.clock));
  await using spool = new Spool(context.spools);
  return await record.run(() => store(context, content, spool, record, signal));
}

async function store(
  context: Context,
  content: Content,
  spool: Spool,
  record: TransferRecord,
  signal?: AbortSignal,
): Promise<ChkCap | LiteralCap> {
  // The key covers the segment size, which is smaller than usual only if the whole file is.
  const usual = shapeOf(Infinity, context.client);
  let hasher = convergenceHasher(context.convergenceSecret, usual);
  record.status = "Receiving";
  await record.timed("receiving", async () => {
    for await (const chunk of content) {
      signal?.throwIfAborted();
      hasher.update(chunk);
      await spool.append(chunk);
    }
  });
  const size = record.size = spool.size;
  const shape = shapeOf(size, context.client);
  if (size <= MAX_LITERAL_SIZE || shape.segmentSize !== usual.segmentSize) {
    const data = new Uint8Array(size);
    await spool.read(0, data);
    if (size <= MAX_LITERAL_SIZE) return { format: "LIT", isDirectory: false, data };
    hasher = convergenceHasher(context.convergenceSecret, shape).update(data);
  }

  const file = { plaintext: spool, shape, record, signal };
  const key = hasher.digest(KEY_SIZE) as ReadKey;
  return await (context.helper ? storeAssisted : storeDirectly)(context, file, key);
}

async function storeDirectly(context: Context, file: Spooled, key: ReadKey): Promise<ChkCap> {
  const { plaintext, shape, record, signal } = file;
  const storageIndex = record.storageIndex = storageIndexOf(key);
  const { extensionHash } = await pushShares(context, {
    storageIndex,
    shape,
    happy: context.client.happy,
    ciphertext: encrypt(context, plaintext, shape, key),
    record,
    signal,
  });
  return capOf(shape, key, extensionHash);
}

async function storeAssisted(context: Context, file: Spooled, key: ReadKey): Promise<ChkCap> {
  const { plaintext, shape, record, signal } = file;
  const cipher = new Cipher(key);
  const assistance = await uploadThroughHelper(context, {
    storageIndex: record.storageIndex = storageIndexOf(key),
    shape,
    happy: context.client.happy,
    segments: () => encrypt(context, plaintext, shape, key),
    async read(offset, length) {
      const bytes = new Uint8Array(length);
      await plaintext.read(offset, bytes);
      return await cipher.apply(bytes, offset);
    },
    record,
    signal,
  });
  if (assistance.outcome === "stored") {
    const cap = capOf(shape, key, assistance.extensionHash);
    // Nothing can be judged of servers that only the helper knows.
    if (
      assistance.isOnKnownServers && context.debts.note({ cap, shape, holdings: record.shares })
    ) {
      await context.ledger.sync().catch(() => {});
    }
    return cap;
  }
  try {
    if (assistance.outcome !== "spoilt") return await storeDirectly(context, file, key);
  } catch (error) {
    if (assistance.outcome !== "broken" || !isKind(error, "unhappy")) throw error;
  }
  // The helper has left the file's place unusable. It cannot tell where this key leads.
  const second = convergenceHasher(key, shape).digest(KEY_SIZE) as ReadKey;
  return await storeDirectly(context, file, second);
}

function capOf(shape: Shape, readKey: ReadKey, extensionHash: Uint8Array): ChkCap {
  return { ...verifyCapOf(storageIndexOf(readKey), shape, extensionHash), readKey };
}

/** Where there is room, the next segment is encrypted on another thread while this one is encoded. */
async function* encrypt(
  context: Context,
  plaintext: Source,
  shape: Shape,
  key: ReadKey,
): AsyncGenerator<Uint8Array> {
  const [{ buffers }, cipher] = [context, new Cipher(key)];
  const count = segmentCountOf(shape);
  const begin = async (segment: number): Promise<Uint8Array> => {
    const offset = segment * shape.segmentSize;
    const into = buffers.take(HEADROOM + segmentLengthOf(shape, segment)).subarray(HEADROOM);
    try {
      await plaintext.read(offset, into);
      return await cipher.apply(into, offset);
    } finally {
      buffers.give(into);
    }
  };
  let next: Promise<Uint8Array> | undefined;
  try {
    for (let segment = 0; segment < count; segment++) {
      const ciphertext = await (next ?? begin(segment));
      const goesAhead = segment + 1 < count && mayRunAhead(context, shape.segmentSize);
      next = goesAhead ? begin(segment + 1) : undefined;
      next?.catch(() => {}); // It is awaited later.
      yield ciphertext;
    }
  } finally {
    await next?.catch(() => {});
  }
}
