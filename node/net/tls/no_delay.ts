// `Deno.listenTls` leaves Nagle's algorithm on, and has no switch for it. Each TLS record is a write
// of its own, so a handshake, or an answer of 17 to 100 KiB, would wait 40 ms for a delayed ACK.
// Accepted sockets inherit TCP_NODELAY from their listener, so it is set there, through libc.

import { equalBytes } from "../../../base/bytes.ts";
import { openDescriptors, openLibc } from "../../../base/system/libc.ts";

const IPPROTO_TCP = 6;
const TCP_NODELAY = 1;
const SOCKADDR_IN_SIZE = 16;

/** For an IPv4 listener of this process that has accepted nothing yet. False where it cannot be done. */
export function setListenerNoDelay({ hostname, port }: Deno.NetAddr): boolean {
  const libc = openLibc();
  if (!libc) return false;
  // A sockaddr_in has two bytes for its family, then the port and the address.
  const wanted = Uint8Array.of(port >> 8, port, ...hostname.split(".").map(Number));
  try {
    using _ = { [Symbol.dispose]: () => libc.close() };
    const { getsockname, setsockopt } = libc.symbols;
    return openDescriptors().some((descriptor) => {
      const address = new Uint8Array(SOCKADDR_IN_SIZE);
      return getsockname(descriptor, address, Uint32Array.of(address.length)) === 0 &&
        equalBytes(address.subarray(2, 8), wanted) &&
        setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, Int32Array.of(1), 4) === 0;
    });
  } catch {
    return false;
  }
}
