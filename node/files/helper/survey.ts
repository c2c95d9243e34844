// What the grid already has under a storage index, by the extension block that each share holds.

import { NO_BYTES } from "../../../base/bytes.ts";
import { MAX_SHARES } from "../../../core/caps.ts";
import { MAX_EXTENSION_SIZE } from "../../../core/chk/extension.ts";
import { MAX_HEADER_SIZE, parseHeader, parseNumber } from "../../../core/chk/layout.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import type { Server } from "../../grid/server.ts";
import type { ShareAddress, Storage } from "../../storage/storage.ts";
import type { Context } from "../context.ts";
import { SURVEY_MILLISECONDS } from "./limits.ts";

export interface FoundShare {
  readonly server: Server;
  readonly shareNumber: number;
  /** Unchecked. Empty if the share is too damaged to have one. */
  readonly extension: Uint8Array;
}

/** Of permitted servers only, since no other counts in an upload. One that fails has nothing. */
export async function findShares(
  { roster }: Context,
  storageIndex: StorageIndex,
  signal?: AbortSignal,
): Promise<FoundShare[]> {
  await roster.settled();
  const sharesOn = async (server: Server, storage: Storage, signal: AbortSignal) => {
    const listed = new Set(await storage.listShares("immutable", storageIndex, signal));
    return await Promise.all(
      [...listed].filter((shareNumber) => shareNumber < MAX_SHARES).map(async (shareNumber) => {
        const share = { kind: "immutable", storageIndex, shareNumber } as const;
        return { server, shareNumber, extension: await extensionOf(storage, share, signal) };
      }),
    );
  };
  const servers = roster.orderFor(storageIndex).filter((server) => server.isPermitted);
  const found = await Promise.all(
    servers.map((server) =>
      server.query(
        signal,
        (storage, limit) => sharesOn(server, storage, limit),
        SURVEY_MILLISECONDS,
      ).catch((error) => {
        if (error instanceof TahoeError) return [];
        throw error;
      })
    ),
  );
  return found.flat();
}

async function extensionOf(
  storage: Storage,
  share: ShareAddress,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const read = (offset: number, size: number): Promise<Uint8Array> =>
    storage.read(share, offset, new Uint8Array(size), signal);
  try {
    const { extension, numberSize } = parseHeader(await read(0, MAX_HEADER_SIZE));
    const framed = await read(extension, numberSize + MAX_EXTENSION_SIZE);
    if (framed.length < numberSize) return NO_BYTES;
    return framed.subarray(numberSize, numberSize + parseNumber(framed, numberSize));
  } catch (error) {
    if (isKind(error, "corrupt")) return NO_BYTES;
    throw error;
  }
}
