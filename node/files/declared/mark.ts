// A declared directory's mark: a tiny immutable file, of which every server is given a whole copy.
// It says that the directory has been created, even where all of the directory's own shares are gone.

import { concat, utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { applyCipher } from "../../../core/aes.ts";
import type { MutableCap } from "../../../core/caps.ts";
import { Encoder } from "../../../core/chk/encoder.ts";
import { shapeOf } from "../../../core/chk/shape.ts";
import { markKeyOf, storageIndexOf } from "../../../core/hashes.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { leasesOn } from "../../grid/leases.ts";
import type { Request, Server } from "../../grid/server.ts";
import type { Context } from "../context.ts";

const CONTENT = utf8("A directory that a grid file declares has been created on this grid.\n");

export function markIndexOf({ readKey }: MutableCap): StorageIndex {
  return storageIndexOf(markKeyOf(readKey!));
}

/** For each server that answers, whether it has the mark. */
export function findMark(context: Context, cap: MutableCap): Promise<Map<Server, boolean>> {
  const storageIndex = markIndexOf(cap);
  return askAll(context, () => async (storage, signal) => {
    return (await storage.listShares("immutable", storageIndex, signal)).length > 0;
  });
}

/** Gives it to each server that answers and has room, or renews its lease there. */
export async function spreadMark(context: Context, cap: MutableCap): Promise<void> {
  const [storageIndex, share] = [markIndexOf(cap), shareOf(cap)];
  const leases = leasesOn(storageIndex, context.leaseSecret);
  await askAll(context, (server) => async (storage, signal) => {
    if ((await storage.listShares("immutable", storageIndex, signal)).length > 0) {
      return await storage.addLease(storageIndex, leases(server), signal);
    }
    if (!server.takesNewShares) return;
    const allocation = await storage
      .allocate(storageIndex, [0], share.length, leases(server), signal);
    const writer = allocation.writers.get(0);
    try {
      await writer?.write(0, [share], signal);
      await writer?.close(signal);
    } catch (error) {
      await writer?.abort();
      throw error;
    }
  });
}

/** A proper share, so that a server which checks what it holds keeps it. */
function shareOf({ readKey }: MutableCap): Uint8Array {
  const { length } = CONTENT;
  const encoder = new Encoder(shapeOf(length, { needed: 1, total: 1, maxSegmentSize: length }));
  const [block] = encoder.encode(applyCipher(markKeyOf(readKey!), CONTENT));
  return concat([encoder.header, block, ...encoder.finish().trailers[0]]);
}

async function askAll<Answer>(
  { roster }: Context,
  requestTo: (server: Server) => Request<Answer>,
): Promise<Map<Server, Answer>> {
  const answers = new Map<Server, Answer>();
  await Promise.all(roster.servers.map(async (server) => {
    try {
      answers.set(server, await server.query(undefined, requestTo(server)));
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
    }
  }));
  return answers;
}
