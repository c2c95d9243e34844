// A short cut for reading many files of one segment. Each server is asked once for all of its shares,
// and each file is checked as a whole against its cap. Whatever that does not yield is left to
// download.ts, which looks further, races slow servers and finds out which share is at fault.

import { equalBytes } from "../../../base/bytes.ts";
import { settlesWithin } from "../../../base/clock.ts";
import { TahoeError } from "../../../base/errors.ts";
import { Cipher } from "../../../core/aes.ts";
import type { ChkCap } from "../../../core/caps.ts";
import { parseExtension } from "../../../core/chk/extension.ts";
import { parseHeader, parseNumber } from "../../../core/chk/layout.ts";
import { decodeBlocks } from "../../../core/erasure/code.ts";
import { extensionHash, segmentHash } from "../../../core/hashes.ts";
import type { Server } from "../../grid/server.ts";
import { MAX_OFFER_SIZE, type Storage } from "../../storage/storage.ts";
import { DownloadRecord } from "../../transfers/download.ts";
import type { Context } from "../context.ts";
import { SHARE_OVERHEAD } from "./finder.ts";

/** A server is left behind once it takes this many times as long as the first to answer, and this long. */
const LAG_FACTOR = 4;
const MIN_LAG_MILLISECONDS = 500;

interface Search {
  readonly cap: ChkCap;
  readonly record: DownloadRecord;
  /** Unchecked, by share number. */
  readonly shares: Map<number, Uint8Array>;
}

/** The plaintext of each file, or undefined. They are all held at once, and so have to be small. */
export async function readTogether(
  context: Context,
  caps: readonly ChkCap[],
  signal: AbortSignal,
): Promise<(Uint8Array | undefined)[]> {
  const { roster, clock, history } = context;
  const searches = caps.map((cap) => ({
    cap,
    record: new DownloadRecord(clock),
    shares: new Map(),
  }));
  const byServer = new Map<Server, Search[]>();
  for (const search of searches) {
    const servers = roster.orderFor(search.cap.storageIndex).filter((server) => server.isConnected);
    for (const server of servers.slice(0, search.cap.needed)) {
      byServer.get(server)?.push(search) ?? byServer.set(server, [search]);
    }
  }
  // With nobody to compare it with, a server that has stopped could not be left behind.
  if (byServer.size < Math.min(2, roster.servers.length)) return caps.map(() => undefined);

  const [began, lagging] = [clock.monotonic(), new AbortController()];
  const wanted = AbortSignal.any([signal, lagging.signal]);
  const answers = Array.from(byServer, ([server, searches]) => {
    const bytes = searches.reduce((sum, { cap }) => sum + likelyShareSizeOf(cap), 0);
    return server.ask(wanted, (storage, signal) => {
      return Promise.all(searches.map((search) => fetchShares(server, storage, search, signal)));
    }, bytes);
  });
  await Promise.any(answers).catch(() => {});
  const patience = Math.max(MIN_LAG_MILLISECONDS, (LAG_FACTOR - 1) * (clock.monotonic() - began));
  if (!await settlesWithin(clock, patience, Promise.allSettled(answers))) lagging.abort();
  signal.throwIfAborted();

  return await Promise.all(searches.map(async ({ cap, record, shares }) => {
    const ciphertext = ciphertextOf(cap, shares);
    if (!ciphertext || !cap.readKey) return undefined;
    const plaintext = await new Cipher(cap.readKey).apply(ciphertext);
    const { storageIndex, size } = cap;
    const read = { offset: 0, length: size, delivered: size, decryptTime: 0, pausedTime: 0 };
    record.reads.add({ ...read, start: 0, end: record.elapsed() });
    history.add(Object.assign(record, { storageIndex, size })).finish();
    return plaintext;
  }));
}

function likelyShareSizeOf({ size, needed }: ChkCap): number {
  return Math.ceil(size / needed) + SHARE_OVERHEAD;
}

async function fetchShares(
  server: Server,
  storage: Storage,
  { cap, record, shares }: Search,
  signal: AbortSignal,
): Promise<void> {
  const [{ storageIndex, needed, total }, length] = [cap, likelyShareSizeOf(cap)];
  const contentSize = length <= MAX_OFFER_SIZE ? length : 0;
  const { held, damaged, contents } = await storage.listImmutable(storageIndex, signal, {
    contentSize,
  });
  for (const shareNumber of held) {
    if (shareNumber >= total || damaged.includes(shareNumber)) continue;
    if (shares.size >= needed || shares.has(shareNumber)) continue;
    const share = await record.trackRequest(
      { server, shareNumber, offset: 0, length },
      async () => {
        const address = { kind: "immutable", storageIndex, shareNumber } as const;
        return contents?.get(shareNumber) ??
          await storage.read(address, 0, new Uint8Array(length), signal);
      },
    );
    shares.set(shareNumber, share);
    record.shares.set(server, new Set([...record.shares.get(server) ?? [], shareNumber]));
  }
}

/** The cap vouches for the extension block, and that for the one segment, so no block needs a check. */
function ciphertextOf(
  cap: ChkCap,
  shares: ReadonlyMap<number, Uint8Array>,
): Uint8Array | undefined {
  const { size, needed, total } = cap;
  if (shares.size < needed) return undefined;
  const chosen = [...shares].slice(0, needed);
  const blockLength = Math.ceil(size / needed);
  try {
    const [[, first]] = chosen;
    const { extension: at, numberSize } = parseHeader(first);
    const framed = first.subarray(at);
    if (framed.length < numberSize) return undefined;
    const packed = framed.subarray(numberSize, numberSize + parseNumber(framed, numberSize));
    if (!equalBytes(extensionHash(packed), cap.extensionHash)) return undefined;
    const { shape, ciphertextRoot } = parseExtension(packed, cap);
    if (shape.segmentSize < size) return undefined;
    const blocks = new Map(chosen.map(([shareNumber, share]) => {
      const start = parseHeader(share).blocks;
      return [shareNumber, share.subarray(start, start + blockLength)];
    }));
    const padded = new Uint8Array(blockLength * needed);
    decodeBlocks(blocks, total, padded);
    const ciphertext = padded.subarray(0, size);
    return equalBytes(segmentHash(ciphertext), ciphertextRoot) ? ciphertext : undefined;
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
  }
}
