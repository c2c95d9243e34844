// SOCKS 5, as far as Tor needs it. The `socks` package gives no socket that can start native TLS.

import type { Location } from "../../../core/addresses.ts";
import { hostAndPort } from "../../../core/addresses.ts";
import { concat, equalBytes, utf8, writeAll } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { readExactly } from "../daemon.ts";
import type { ByteStream } from "../stream.ts";

const [VERSION, NO_AUTHENTICATION, CONNECT] = [5, 0, 1];
const [IPV4, NAME, IPV6] = [1, 3, 4];
const MAX_NAME_SIZE = 255;
const REFUSALS: Readonly<Record<number, string>> = {
  1: "general failure",
  2: "not allowed",
  3: "network unreachable",
  4: "host unreachable",
  5: "connection refused",
  6: "timed out",
};

/** The host always goes as a name, for Tor to look up. Not a byte past the reply is read. */
export async function requestConnection(proxy: ByteStream, location: Location): Promise<void> {
  const failure = (reason: string) =>
    new TahoeError("unreachable", `cannot connect to ${hostAndPort(location)} by Tor: ${reason}`);
  const read = (size: number) => readExactly(proxy, size, "Tor");
  const { host, port } = location;
  const name = utf8(host);
  if (name.length > MAX_NAME_SIZE) throw failure(`the name is over ${MAX_NAME_SIZE} bytes`);

  await writeAll(proxy, Uint8Array.of(VERSION, 1, NO_AUTHENTICATION));
  if (!equalBytes(await read(2), Uint8Array.of(VERSION, NO_AUTHENTICATION))) {
    throw failure("its port is not a SOCKS 5 port, or wants a password");
  }
  const head = Uint8Array.of(VERSION, CONNECT, 0, NAME, name.length);
  await writeAll(proxy, concat([head, name, Uint8Array.of(port >> 8, port)]));
  const [version, status, , kind] = await read(4);
  if (version !== VERSION || ![IPV4, NAME, IPV6].includes(kind)) throw failure("a garbled reply");
  if (status !== 0) throw failure(REFUSALS[status] ?? `SOCKS error ${status}`);
  await read((kind === NAME ? (await read(1))[0] : kind === IPV4 ? 4 : 16) + 2);
}
