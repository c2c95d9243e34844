// Connections to one gateway, kept open between requests.

import { messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import { BUFFER_BYTES } from "../../../cli/gateway/http_response.ts";

/** As many as `backup` and `cp` use at once. More may be open, and are closed after use. */
const MAX_IDLE_CONNECTIONS = 32;
/** Below any server's own limit, so that a request is not sent just as the server hangs up. */
const MAX_IDLE_MS = 2_000;

export class Connection {
  /** For whoever reads the current answer. */
  readonly buffer: Uint8Array = new Uint8Array(BUFFER_BYTES);
  readonly #socket: Deno.Conn;
  #firstByte?: Promise<number | undefined>;
  #idleSince?: number;
  #open = true;

  constructor(socket: Deno.Conn) {
    this.#socket = socket;
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    if (!this.#firstByte) return await this.#socket.read(buffer);
    const byte = await this.#firstByte;
    this.#firstByte = undefined;
    if (byte === undefined) return null;
    buffer[0] = byte;
    return 1;
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#socket.write(bytes);
  }

  /** Reads ahead, which is how a gateway that hangs up meanwhile is noticed. */
  rest(): void {
    const byte = new Uint8Array(1);
    this.#idleSince = performance.now();
    this.#firstByte = this.#socket.read(byte).catch(() => null).then((count) => {
      if (this.#idleSince !== undefined) this.close();
      return count ? byte[0] : undefined;
    });
    this.#socket.unref();
  }

  /** False, and closed, if it is no longer fit for a request. */
  wake(): boolean {
    if (performance.now() - this.#idleSince! > MAX_IDLE_MS) this.close();
    this.#idleSince = undefined;
    if (this.#open) this.#socket.ref();
    return this.#open;
  }

  close(): void {
    if (this.#open) this.#socket.close();
    this.#open = false;
  }
}

export class Connections implements Disposable {
  readonly #root: URL;
  readonly #idle: Connection[] = [];

  constructor(root: URL) {
    this.#root = root;
  }

  async take(signal?: AbortSignal): Promise<Connection> {
    for (let kept; (kept = this.#idle.pop());) if (kept.wake()) return kept;
    return new Connection(await connect(this.#root, signal));
  }

  keep(connection: Connection): void {
    if (this.#idle.length >= MAX_IDLE_CONNECTIONS) return connection.close();
    connection.rest();
    this.#idle.push(connection);
  }

  [Symbol.dispose](): void {
    for (const connection of this.#idle.splice(0)) connection.close();
  }
}

async function connect(root: URL, signal?: AbortSignal): Promise<Deno.Conn> {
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
    signal?.throwIfAborted();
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
