// From a plain socket to TLS with a peer that has proved its tub ID.

import { type Furl, hostAndPort, type Location, parseHint } from "../../core/addresses.ts";
import type { TubId } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { writeAll } from "../../base/bytes.ts";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import { onAbort } from "../../base/cancel.ts";
import type { Dial } from "../net/dial.ts";
import { acceptMutualTls } from "../net/tls/mutual_tls.ts";
import { startPinnedTls, type TlsIdentity } from "../net/tls/pinned_tls.ts";
import { quotable } from "../net/quotable.ts";
import { type ByteStream, closeQuietly } from "../net/stream.ts";
import { BlockReader, formatLines } from "./blocks.ts";
import { breach } from "./errors.ts";
import type { Peer } from "./imports.ts";
import { MAX_HINTS } from "./limits.ts";

export interface Secured {
  readonly stream: ByteStream;
  readonly peer: Peer;
}

export async function acceptUpgrade(
  socket: Deno.Conn,
  firstBytes: Uint8Array,
  tubId: TubId,
  identity: TlsIdentity,
  signal: AbortSignal,
): Promise<Secured> {
  using _ = onAbort(signal, () => closeQuietly(socket));
  const { hostname: host, port } = socket.remoteAddr as Deno.NetAddr;
  const [request] = await readPlainBlock(socket, firstBytes);
  if (request.split(" ")[1] !== `/id/${toBase32(tubId)}`) {
    await writeAll(socket, formatLines("HTTP/1.1 500 Internal Server Error: unknown TubID"));
    throw breach("a request for another tub");
  }
  const upgrade = ["Upgrade: TLS/1.0, PB/1.0", "Connection: Upgrade"];
  await writeAll(socket, formatLines("HTTP/1.1 101 Switching Protocols", ...upgrade));
  const { stream, peer } = await acceptMutualTls(socket, identity, signal);
  const address = hostAndPort({ host: host?.replace(/^::ffff:(?=\d+\.)/, "") ?? "", port });
  return { stream, peer: { tubId: peer.tubId, address } };
}

/**
 * Dials every hint at once, and keeps the first on which the peer proves its key. The others go
 * before they have said hello, so the peer never has to choose between them.
 */
export async function dialUpgrade(
  { tubId, hints }: Furl,
  dial: Dial,
  identity: TlsIdentity,
  signal: AbortSignal,
): Promise<Secured> {
  const locations = [...new Set(hints)].flatMap((hint) => parseHint(hint) ?? []);
  if (locations.length === 0) {
    throw new TahoeError("unreachable", "the FURL has no location hint that can be dialled");
  }
  const race = new AbortController();
  using _ = onAbort(signal, () => race.abort(signal.reason));
  const attempts = locations.slice(0, MAX_HINTS).map(async (location): Promise<Secured> => {
    const socket = await dial(location, race.signal);
    const stream = await requestUpgrade(socket, location, tubId, identity, race.signal);
    if (race.signal.aborted) stream.close();
    race.signal.throwIfAborted();
    race.abort();
    return { stream, peer: { tubId, location, address: hostAndPort(location) } };
  });
  try {
    return await Promise.any(attempts);
  } catch (failure) {
    signal.throwIfAborted();
    const { errors } = failure as AggregateError;
    if (errors.length === 1 && errors[0] instanceof TahoeError) throw errors[0];
    throw errors.find((error) => isKind(error, "unauthorized")) ??
      new TahoeError("unreachable", errors.map(messageOf).join("; "));
  }
}

async function requestUpgrade(
  socket: ByteStream,
  location: Location,
  tubId: TubId,
  identity: TlsIdentity,
  signal: AbortSignal,
): Promise<ByteStream> {
  try {
    {
      using _ = onAbort(signal, () => closeQuietly(socket));
      const headers = [`Host: ${location.host}`, "Upgrade: TLS/1.0", "Connection: Upgrade"];
      await writeAll(socket, formatLines(`GET /id/${toBase32(tubId)} HTTP/1.1`, ...headers));
      const [status] = await readPlainBlock(socket);
      if (status.split(" ")[1] !== "101") {
        throw new Error(`the peer answered "${quotable(status)}"`);
      }
    }
    return await startPinnedTls(socket, { pin: { tubId }, identity, signal });
  } catch (error) {
    closeQuietly(socket);
    const kind = isKind(error, "unauthorized") ? "unauthorized" : "unreachable";
    throw new TahoeError(kind, `cannot connect to ${hostAndPort(location)}: ${messageOf(error)}`, {
      hint: error instanceof TahoeError ? error.hint : undefined,
      cause: error,
    });
  }
}

async function readPlainBlock(socket: ByteStream, firstBytes?: Uint8Array): Promise<string[]> {
  const reader = new BlockReader(socket, firstBytes);
  const lines = await reader.lines();
  if (reader.unread.length > 0) throw breach("bytes ahead of TLS");
  return lines;
}
