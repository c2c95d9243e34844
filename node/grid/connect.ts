// Finds a way to a server among the addresses in its entry.

import type { ServerEntry } from "../../config/node_config.ts";
import { formatHint, type Nurl } from "../../core/addresses.ts";
import { messageOf, TahoeError } from "../../core/errors.ts";
import type { Dial } from "../net/dial.ts";
import { HttpStorage } from "../storage/http/client.ts";
import type { Link } from "./server.ts";

/** Tries every NURL at once, and keeps the first that answers. */
export async function connectOverHttp(
  entry: ServerEntry,
  dial: Dial,
  signal: AbortSignal,
): Promise<Link> {
  if (entry.nurls.length === 0) {
    throw new TahoeError("unsupported", "it has only a FURL, and Foolscap is not built yet");
  }
  const race = new AbortController();
  const either = AbortSignal.any([signal, race.signal]);
  const tries = entry.nurls.map((nurl) => linkTo(nurl, dial, either));
  try {
    const winner = await Promise.any(tries);
    if (tries.length > 1) race.abort();
    for (const other of tries) other.then((link) => link !== winner && link.close(), () => {});
    return winner;
  } catch (error) {
    const reasons = new Set((error as AggregateError).errors.map(messageOf));
    throw new TahoeError("unreachable", [...reasons].join("; "));
  }
}

async function linkTo(nurl: Nurl, dial: Dial, signal: AbortSignal): Promise<Link> {
  const storage = new HttpStorage(nurl, dial);
  try {
    const version = await storage.version(signal);
    const route = `${formatHint(nurl.location)} via HTTPS`;
    return { storage, version, route, close: () => storage.close() };
  } catch (error) {
    storage.close();
    throw error;
  }
}
