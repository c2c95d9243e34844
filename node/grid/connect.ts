// Finds a way to a server among the addresses in its entry.

import type { ServerEntry } from "../../config/node_config.ts";
import { formatHint, type Nurl } from "../../core/addresses.ts";
import { systemClock } from "../../base/clock.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Tub } from "../foolscap/tub.ts";
import type { Dial } from "../net/dial.ts";
import { FoolscapStorage } from "../storage/foolscap/client.ts";
import { STORAGE_SERVER } from "../storage/foolscap/interfaces.ts";
import { inBatches } from "../storage/http/batch_client.ts";
import { HttpStorage } from "../storage/http/client.ts";
import type { StorageConnection } from "./server.ts";

export interface Transports {
  readonly dial: Dial;
  readonly tub: Pick<Tub, "connect" | "knock">;
  readonly forceFoolscap: boolean;
}

/** Uses HTTP whenever the server offers it, except over I2P. */
export function connectTo(
  entry: ServerEntry,
  { dial, tub, forceFoolscap }: Transports,
  signal: AbortSignal,
): Promise<StorageConnection> {
  if (entry.nurls.length === 0 || forceFoolscap) {
    return connectOverFoolscap(entry, tub, dial, signal);
  }
  return connectOverHttp(entry, dial, signal).catch((error) => {
    // No NURL names an I2P address, and that may be the only one in our reach.
    const hints = entry.furl.hints.filter((hint) => hint.startsWith("i2p:"));
    if (hints.length === 0) throw error;
    return connectOverFoolscap({ ...entry, furl: { ...entry.furl, hints } }, tub, dial, signal)
      .catch((other) => {
        throw new TahoeError("unreachable", `${messageOf(error)}; ${messageOf(other)}`);
      });
  });
}

async function connectOverFoolscap(
  entry: ServerEntry,
  tub: Transports["tub"],
  dial: Dial,
  signal: AbortSignal,
): Promise<StorageConnection> {
  const remote = await tub.connect(entry.furl, STORAGE_SERVER, signal, dial);
  const storage = new FoolscapStorage(remote);
  try {
    const version = await storage.version(signal);
    const route = `${remote.location ? formatHint(remote.location) : remote.address} via Foolscap`;
    const knock = (): Promise<void> => tub.knock(entry.furl, dial);
    return { storage, version, route, knock, lost: remote.lost, close: () => storage.close() };
  } catch (error) {
    storage.close();
    throw error;
  }
}

/** Tries every NURL at once, and keeps the first that answers. */
async function connectOverHttp(
  entry: ServerEntry,
  dial: Dial,
  signal: AbortSignal,
): Promise<StorageConnection> {
  const race = new AbortController();
  const either = AbortSignal.any([signal, race.signal]);
  const tries = entry.nurls.map((nurl) => connectToNurl(nurl, dial, either));
  try {
    const winner = await Promise.any(tries);
    if (tries.length > 1) race.abort();
    for (const other of tries) {
      other.then((connection) => connection !== winner && connection.close(), () => {});
    }
    return winner;
  } catch (error) {
    const reasons = new Set((error as AggregateError).errors.map(messageOf));
    throw new TahoeError("unreachable", [...reasons].join("; "));
  }
}

async function connectToNurl(
  nurl: Nurl,
  dial: Dial,
  signal: AbortSignal,
): Promise<StorageConnection> {
  const storage = new HttpStorage(nurl, dial);
  try {
    const version = await storage.version(signal);
    const route = `${formatHint(nurl.location)} via HTTPS`;
    return {
      storage: inBatches(storage, systemClock),
      version,
      route,
      close: () => storage.close(),
    };
  } catch (error) {
    storage.close();
    throw error;
  }
}
