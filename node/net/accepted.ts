// The runtime cannot hang up on a connection whose write or TLS handshake is stuck. Its socket is
// found among the process's descriptors instead, which costs a transfer nothing.

import { viewOf } from "../../base/bytes.ts";
import { type Libc, openDescriptors } from "../../base/system/libc.ts";

const SOCKADDR_IN_SIZE = 16;
const SOCKADDR_IN6_SIZE = 28;
const SHUT_RDWR = 2;
/** For when not even one descriptor is left to list the others with. */
const GUESSED_DESCRIPTORS = 2 ** 16;

type Address = Pick<Deno.NetAddr, "hostname" | "port">;

/** One spelling for each address. */
export function peerKeyOf({ hostname, port }: Address): string {
  return `${hostOf(hostname)}:${port}`;
}

/** For each peer of `listener`, a function that hangs up. Call it before the next `await`. */
export function acceptedBy({ symbols }: Libc, listener: Address): Map<string, () => void> {
  const [bytes, size] = [new Uint8Array(128), new Uint32Array(1)];
  const view = viewOf(bytes);
  const addressOf = (call: typeof symbols.getsockname, descriptor: number): Address | undefined => {
    size[0] = bytes.length;
    if (call(descriptor, bytes, size) !== 0) return;
    const port = view.getUint16(2);
    if (size[0] === SOCKADDR_IN_SIZE) return { hostname: bytes.subarray(4, 8).join("."), port };
    if (size[0] !== SOCKADDR_IN6_SIZE) return;
    return { hostname: bytes.subarray(8, 24).toHex().match(/..../g)!.join(":"), port };
  };
  const host = hostOf(listener.hostname);
  const isOurs = ({ hostname, port }: Address): boolean =>
    port === listener.port &&
    [hostOf(hostname), hostname.includes(":") ? "[::]" : "0.0.0.0"].includes(host);

  const peers = new Map<string, () => void>();
  for (const descriptor of descriptors()) {
    const local = addressOf(symbols.getsockname, descriptor);
    const peer = local && isOurs(local) && addressOf(symbols.getpeername, descriptor);
    if (peer) peers.set(peerKeyOf(peer), () => void symbols.shutdown(descriptor, SHUT_RDWR));
  }
  return peers;
}

function descriptors(): Iterable<number> {
  try {
    return openDescriptors();
  } catch {
    return Array(GUESSED_DESCRIPTORS).keys();
  }
}

function hostOf(hostname: string): string {
  return hostname.includes(":") ? new URL(`http://[${hostname.split("%")[0]}]`).host : hostname;
}
