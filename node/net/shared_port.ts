// One port, two protocols, told apart by a connection's first bytes.

import type { ListenEndpoint } from "../../config/node_config.ts";
import { hostAndPort } from "../../core/addresses.ts";
import { equalBytes, utf8, writeAll } from "../../base/bytes.ts";
import { messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { acceptAll } from "./accept.ts";
import { affordable } from "./descriptors.ts";
import { type HttpHandler, serveHttp } from "./http/server.ts";
import {
  GIVE_WAY_MILLISECONDS,
  GREETING_MILLISECONDS,
  MAX_CONNECTIONS,
  SMALL_BUFFER_SIZE,
} from "./limits.ts";
import type { TlsIdentity } from "./tls/pinned_tls.ts";
import { closeQuietly } from "./stream.ts";
import { TlsTerminator } from "./tls/tls_terminator.ts";
import { Watchdog } from "../../base/watchdog.ts";

const FOOLSCAP_GREETING = utf8("GET /id/");
/** Foolscap shows the first line of any answer but 101 as the reason. */
const NO_FOOLSCAP = utf8("HTTP/1.1 500 Internal Server Error: Foolscap is not served here\r\n\r\n");

const LISTEN_HINTS: Readonly<Record<string, string>> = {
  EADDRINUSE: "stop the program that has the port, or change tub.port",
  EADDRNOTAVAIL: "tub.port names an interface that this machine does not have",
  EACCES: "a port below 1024 needs privileges: change tub.port",
};

export interface SharedPortOptions {
  readonly endpoints: readonly ListenEndpoint[];
  readonly identity: TlsIdentity;
  readonly https?: HttpHandler;
  /** The connection counts as open until this settles, and is closed then. */
  readonly foolscap?: (connection: Deno.Conn, firstBytes: Uint8Array) => Promise<void>;
  readonly log: Log;
  readonly maxConnections?: number;
}

export class SharedPort {
  readonly #options: SharedPortOptions;
  readonly #terminator?: TlsTerminator;
  readonly #listeners = new Map<Deno.TcpListener, Promise<void>>();
  readonly #connections = new Map<Deno.Conn, Promise<void>>();
  /** Those that have made no successful request, oldest first. They give way when we are full. */
  readonly #strangers = new Set<Deno.Conn>();
  /** Those that are between requests, and since when, longest first. They give way next. */
  readonly #idle = new Map<Deno.Conn, number>();
  #isFull = false;

  private constructor(options: SharedPortOptions, terminator?: TlsTerminator) {
    this.#options = options;
    this.#terminator = terminator;
  }

  static async listen(options: SharedPortOptions): Promise<SharedPort> {
    const terminator = options.https && await TlsTerminator.start(options.identity, options.log);
    const port = new SharedPort(options, terminator);
    try {
      // On most systems `::` takes IPv4 too, so it goes first and may stand in for `0.0.0.0`.
      const everywhere = options.endpoints.filter(({ host }) => host === "::");
      for (const endpoint of everywhere) port.#bind(endpoint, false);
      for (const endpoint of options.endpoints.filter(({ host }) => host !== "::")) {
        const isShadowed = everywhere.some((other) => other.port === endpoint.port);
        port.#bind(endpoint, isShadowed && endpoint.host === "0.0.0.0");
      }
    } catch (error) {
      await port.close();
      throw error;
    }
    return port;
  }

  /** Hangs up on everyone, and resolves once no request is being handled. */
  async close(): Promise<void> {
    for (const listener of this.#listeners.keys()) closeQuietly(listener);
    await Promise.all(this.#listeners.values());
    for (const connection of this.#connections.keys()) closeQuietly(connection);
    await Promise.all(this.#connections.values());
    await this.#terminator?.close();
  }

  #bind(endpoint: ListenEndpoint, mayBeTaken: boolean): void {
    try {
      const listener = Deno.listen({ hostname: endpoint.host, port: endpoint.port });
      const accepting = acceptAll(listener, this.#options.log, (socket) => this.admit(socket));
      this.#listeners.set(listener, accepting);
    } catch (error) {
      const code = systemCodeOf(error) ?? "";
      if (mayBeTaken && code === "EADDRINUSE") return;
      const reason = code === "EADDRINUSE" ? "the port is already in use" : messageOf(error);
      throw new TahoeError("io", `cannot listen on ${hostAndPort(endpoint)}: ${reason}`, {
        hint: LISTEN_HINTS[code],
        cause: error,
      });
    }
  }

  /**
   * Serves a connection, which may have come by another way than a listener. If it takes the place
   * of another, it returns the end of that one.
   */
  admit(connection: Deno.TcpConn): Promise<void> | undefined {
    const { log, maxConnections = affordable(MAX_CONNECTIONS) } = this.#options;
    const wasFull = this.#isFull;
    this.#isFull = this.#connections.size >= maxConnections;
    let room: Promise<void> | undefined;
    if (this.#isFull) {
      if (!wasFull) log("warning", `${maxConnections} connections are open, which is the limit`);
      const leaving = this.#nextToGiveWay();
      if (!leaving) return void connection.close();
      room = this.#connections.get(leaving);
      this.#hangUp(leaving);
    }
    this.#strangers.add(connection);
    const serving = this.#serve(connection)
      .catch((error) => log("debug", `a connection ended: ${messageOf(error)}`))
      .finally(() => {
        this.#hangUp(connection);
        this.#connections.delete(connection);
      });
    this.#connections.set(connection, serving);
    return room;
  }

  #nextToGiveWay(): Deno.Conn | undefined {
    const [stranger] = this.#strangers;
    const [[idle, since] = [undefined, Infinity]] = this.#idle;
    return stranger ?? (performance.now() - since >= GIVE_WAY_MILLISECONDS ? idle : undefined);
  }

  #hangUp(connection: Deno.Conn): void {
    closeQuietly(connection);
    this.#strangers.delete(connection);
    this.#idle.delete(connection);
  }

  async #serve(connection: Deno.TcpConn): Promise<void> {
    const { https, foolscap, log } = this.#options;
    connection.setNoDelay(true);
    connection.setKeepAlive(true);
    const firstBytes = await readGreeting(connection);
    if (!firstBytes) return;
    if (equalBytes(firstBytes.subarray(0, FOOLSCAP_GREETING.length), FOOLSCAP_GREETING)) {
      if (!foolscap) return await writeAll(connection, NO_FOOLSCAP);
      this.#strangers.delete(connection);
      return await foolscap(connection, firstBytes);
    }
    if (!https) return;
    const handler: HttpHandler = async (request) => {
      const response = await https(request);
      if (response.status < 300) this.#strangers.delete(connection);
      return response;
    };
    const onIdle = (isIdle: boolean): void => {
      if (isIdle) this.#idle.set(connection, performance.now());
      else this.#idle.delete(connection);
    };
    await this.#terminator?.terminate(
      connection,
      firstBytes,
      (plaintext) => serveHttp(plaintext, handler, log, onIdle),
    );
  }
}

async function readGreeting(connection: Deno.Conn): Promise<Uint8Array | undefined> {
  using watchdog = new Watchdog(() => closeQuietly(connection));
  watchdog.allow(GREETING_MILLISECONDS);
  const buffer = new Uint8Array(SMALL_BUFFER_SIZE);
  let filled = 0;
  while (filled < FOOLSCAP_GREETING.length) {
    const count = await connection.read(buffer.subarray(filled));
    if (count === null) return undefined;
    filled += count;
  }
  return buffer.slice(0, filled);
}
