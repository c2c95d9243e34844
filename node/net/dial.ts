import { hostAndPort, type Location } from "../../core/addresses.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";

/** Every outgoing connection is made by one of these. Failures are `unreachable` or `unsupported`. */
export type Dial = (location: Location, signal?: AbortSignal) => Promise<Deno.Conn>;

export const dialDirect: Dial = async (location, signal) => {
  const place = hostAndPort(location);
  const overlay = /\.(onion|i2p)\.?$/i.exec(location.host)?.[1].toLowerCase();
  const network = overlay === "onion" ? "tor" : overlay ?? location.network;
  if (network !== "tcp") {
    // Even looking the name up would give it away.
    throw new TahoeError("unsupported", `cannot dial ${place}: it needs ${network}`);
  }
  let connection: Deno.TcpConn | undefined;
  try {
    connection = await Deno.connect({ hostname: location.host, port: location.port, signal });
    connection.setNoDelay(true);
    return connection;
  } catch (error) {
    connection?.close();
    signal?.throwIfAborted();
    throw new TahoeError("unreachable", `cannot connect to ${place}: ${messageOf(error)}`, {
      cause: error,
    });
  }
};
