// A storage server that is slow, broken or lying, with our client.

import { utf8, writeAll } from "../../base/bytes.ts";
import { dialDirect } from "../../node/net/dial.ts";
import { parseRequestHead } from "../../node/net/http/head.ts";
import { Body, MessageReader } from "../../node/net/http/reader.ts";
import { closeQuietly } from "../../node/net/stream.ts";
import { HttpStorage } from "../../node/storage/http/client.ts";
import { LOOPBACK, Ports } from "../../tools/grid/ports.ts";
import { certificateOf, IDENTITY, locationAt } from "../net/support.ts";
import { Shares } from "./conformance.ts";
import { SWISSNUM } from "./http_support.ts";

export const NEVER = new Promise<never>(() => {});
export const EMPTY = "HTTP/1.1 204 OK\r\n\r\n";
export const ok = (
  body: Uint8Array,
) => [`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`, body];

/** `answer` gives raw bytes, in which `null` hangs up. Bodies are read only if it returns. */
export function openMock(
  answer: (target: string, index: number) => unknown,
  stallMilliseconds?: number,
) {
  const ports = new Ports();
  const location = locationAt(ports.take());
  const { certificatePem: cert, privateKeyPem: key } = IDENTITY;
  const listener = Deno.listenTls({ hostname: LOOPBACK, port: location.port, cert, key });
  const connections: Deno.Conn[] = [];
  const used = new Set<Deno.Conn>();
  const targets: string[] = [];
  const serve = async (connection: Deno.Conn) => {
    for (const reader = new MessageReader(connection); await reader.hasMore();) {
      const { target, framing } = parseRequestHead(await reader.readLines());
      used.add(connection);
      const parts = [await answer(target, targets.push(target) - 1)].flat();
      await new Body(reader, framing).skip(Infinity);
      for (const part of parts) {
        if (part === null) return connection.close();
        await writeAll(connection, typeof part === "string" ? utf8(part) : part as Uint8Array);
      }
    }
  };
  (async () => {
    for await (const connection of listener) {
      connections.push(connection);
      serve(connection).catch(() => {});
    }
  })();
  const nurl = { location, keyHash: certificateOf(IDENTITY).keyHash, swissnum: SWISSNUM };
  const storage = new HttpStorage(nurl, dialDirect, { stallMilliseconds });
  return {
    storage,
    shares: new Shares(storage),
    connections,
    used,
    targets,
    [Symbol.dispose]() {
      storage.close();
      [listener, ...connections].forEach(closeQuietly);
      ports[Symbol.dispose]();
    },
  };
}
