// One connection to a relay.

import { type Clock, settlesWithin } from "../../base/clock.ts";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import { unlessAborted } from "../../base/cancel.ts";
import type { Dial } from "../net/dial.ts";
import { type ByteStream, closeQuietly } from "../net/stream.ts";
import { KEEPALIVE_INTERVAL } from "./limits.ts";
import { type JsonObject, parseRelayMessage, type RelayMessage } from "./messages.ts";
import { WebSocketClient } from "./websocket.ts";

export interface RelayOptions {
  /** From `parseRelayUrl`. */
  readonly url: URL;
  /** Sides meet only if theirs are equal. */
  readonly appId: string;
  /** The only way out: the relay's name is handed to it, and not looked up here. */
  readonly dial: Dial;
  readonly clock: Clock;
}

/** Undefined for anything but a plain ws:// or wss:// address. */
export function parseRelayUrl(text: string): URL | undefined {
  const url = URL.parse(text);
  const isPlain = url && /^wss?:$/.test(url.protocol) && !url.username && !url.password;
  return isPlain ? url : undefined;
}

export class Relay {
  readonly #stream: ByteStream;
  readonly #socket: WebSocketClient;
  readonly #clock: Clock;
  /** Kept when a caller stops waiting, so that no message is lost. */
  #incoming?: Promise<RelayMessage>;

  private constructor(stream: ByteStream, clock: Clock) {
    this.#stream = stream;
    this.#socket = new WebSocketClient(stream);
    this.#clock = clock;
  }

  static async connect({ url, dial, clock }: RelayOptions, signal: AbortSignal): Promise<Relay> {
    const isSecure = url.protocol === "wss:";
    const host = url.hostname.replace(/^\[(.*)\]$/, "$1");
    const port = Number(url.port || (isSecure ? 443 : 80));
    let connection = await dial({ network: "tcp", host, port }, signal);
    try {
      if (isSecure) {
        connection = await Deno.startTls(connection as Deno.TcpConn, { hostname: host });
      }
      const relay = new Relay(connection, clock);
      await unlessAborted(relay.#socket.upgrade(url), signal);
      return relay;
    } catch (error) {
      closeQuietly(connection);
      signal.throwIfAborted();
      throw asExpected(error);
    }
  }

  /** A write that fails ends the connection, which `next` then reports. */
  send(message: JsonObject): void {
    this.#socket.send(JSON.stringify(message)).catch(() => this.close());
  }

  async next(signal: AbortSignal): Promise<RelayMessage> {
    signal.throwIfAborted();
    const message = await unlessAborted(this.#incoming ??= this.#receive(), signal);
    this.#incoming = undefined;
    return message;
  }

  close(): void {
    closeQuietly(this.#stream);
  }

  async #receive(): Promise<RelayMessage> {
    const bytes = this.#socket.receive();
    if (!await settlesWithin(this.#clock, KEEPALIVE_INTERVAL, bytes)) {
      this.send({ type: "ping", ping: 0 });
      if (!await settlesWithin(this.#clock, KEEPALIVE_INTERVAL, bytes)) {
        throw new TahoeError("unreachable", "it stopped answering");
      }
    }
    try {
      return parseRelayMessage(await bytes);
    } catch (error) {
      throw asExpected(error);
    }
  }
}

function asExpected(error: unknown): TahoeError {
  return isKind(error, "malformed", "unreachable")
    ? error
    : new TahoeError("unreachable", messageOf(error), { cause: error });
}
