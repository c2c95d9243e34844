// A connection to a gateway: plain, or with TLS as a browser would check it.

import { messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import { closeQuietly, type ReusableStream } from "../../net/stream.ts";

export async function connectTo(root: URL, signal: AbortSignal): Promise<ReusableStream> {
  const socket = await connect(root, signal);
  let [isOpen, isQuiet] = [true, true];
  let readAhead: Promise<Uint8Array | undefined> | undefined;
  return {
    async read(into) {
      if (!readAhead) {
        return await socket.read(into).catch((cause) => {
          throw brokenOff(cause);
        });
      }
      const byte = await readAhead;
      readAhead = undefined;
      if (!byte) return null;
      isQuiet = isOpen;
      into.set(byte);
      return 1;
    },
    write: (bytes) => socket.write(bytes),
    /** Reads ahead, which is how a gateway that hangs up between requests is noticed. */
    isQuiet() {
      const byte = new Uint8Array(1);
      readAhead ??= socket.read(byte).catch(() => null).then((count) => {
        isQuiet = false;
        return count ? byte : undefined;
      });
      return isQuiet;
    },
    close() {
      isOpen = isQuiet = false;
      closeQuietly(socket);
    },
  };
}

export function brokenOff(cause?: unknown): TahoeError {
  return new TahoeError("unreachable", "the gateway broke off before its answer was complete", {
    hint: "it lost too many servers or shares, or it stopped; its log says which",
    cause,
  });
}

async function connect(root: URL, signal: AbortSignal): Promise<Deno.Conn> {
  const { protocol, origin } = root;
  const hostname = root.hostname.replace(/^\[|\]$/g, "");
  const port = Number(root.port || (protocol === "https:" ? 443 : 80));
  try {
    const socket = await Deno.connect({ hostname, port, signal });
    socket.setNoDelay(true);
    // No timeout suits a gateway that is storing a huge file, but a dead host must be noticed.
    socket.setKeepAlive(true);
    if (protocol === "http:") return socket;
    const secured = await Deno.startTls(socket, { hostname });
    await secured.handshake().catch((error) => {
      secured.close();
      throw error;
    });
    return secured;
  } catch (cause) {
    signal.throwIfAborted();
    if (systemCodeOf(cause) !== "ECONNREFUSED") {
      throw new TahoeError("unreachable", `cannot reach ${origin}: ${messageOf(cause)}`, {
        cause,
      });
    }
    throw new TahoeError("unreachable", `the node is not running: nothing listens at ${origin}`, {
      hint: "start it with `tahoe run`, or name another with -d or --node-url",
      cause,
    });
  }
}
