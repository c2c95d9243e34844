// HTTP/1.1 on one connection. `Deno.serve` allocates for every piece of a body; this does not.

import { concat, NO_BYTES, utf8 } from "../../../base/bytes.ts";
import { onAbort } from "../../../base/cancel.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { borrowBuffer } from "../buffers.ts";
import {
  GREETING_MILLISECONDS,
  MAX_SKIPPED_BODY_SIZE,
  SERVER_IDLE_MILLISECONDS,
  STALL_MILLISECONDS,
} from "../limits.ts";
import { type ByteStream, closeQuietly } from "../stream.ts";
import { Watchdog } from "../../../base/watchdog.ts";
import {
  formatHead,
  hasNoBody,
  type HeaderList,
  headerOf,
  parseRequestHead,
  type RequestHead,
} from "./head.ts";
import { Body, MessageReader } from "./reader.ts";
import { statusOf } from "./status.ts";

const CONTINUE = utf8("HTTP/1.1 100 Continue\r\n\r\n");

export interface HttpRequest extends RequestHead {
  readonly body: Body;
  /** The same object for every request that came the same way. */
  readonly connection: {
    readonly isOpen: boolean;
    /** Hangs up when `signal` aborts. It takes the place of the last one given. */
    closeOn(signal: AbortSignal): void;
  };
}

/** A body that is read as it is sent, and disposed of afterwards. */
export interface BodySource extends Disposable {
  readonly length: number;
  read(offset: number, into: Uint8Array): Promise<Uint8Array>;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers?: HeaderList;
  readonly body?: Uint8Array | BodySource;
  readonly hangsUp?: boolean;
}

/** A `TahoeError` that it throws is answered with the status for its kind. */
export type HttpHandler = (request: HttpRequest) => Promise<HttpResponse>;

export function textResponse(status: number, text: string): HttpResponse {
  return { status, headers: [["Content-Type", "text/plain; charset=utf-8"]], body: utf8(text) };
}

/** What a client may be told of an error, which is logged. */
export function failureOf(error: unknown, log: Log): { status: number; message: string } {
  if (!(error instanceof TahoeError)) {
    log("error", `a request failed: ${error instanceof Error ? error.stack : error}`);
    return { status: 500, message: "the server failed; its log says why" };
  }
  const status = statusOf(error.kind);
  log(status === 500 || status === 507 ? "warning" : "debug", error.message);
  return { status, message: error.message };
}

/** Answers requests until the client leaves or misbehaves. It never rejects. */
export async function serveHttp(
  stream: ByteStream,
  handler: HttpHandler,
  log: Log,
  onIdle?: (isIdle: boolean) => void,
): Promise<void> {
  using connection = new ServerConnection(stream, handler, log);
  try {
    let idleTimeout = GREETING_MILLISECONDS;
    while (await connection.serveOne(idleTimeout, onIdle)) idleTimeout = SERVER_IDLE_MILLISECONDS;
  } catch (error) {
    log("debug", `an HTTP connection ended: ${messageOf(error)}`);
  }
}

class ServerConnection implements Disposable {
  readonly #stream: ByteStream;
  readonly #handler: HttpHandler;
  readonly #log: Log;
  readonly #watchdog = new Watchdog(() => closeQuietly(this.#stream));
  readonly #reader = new MessageReader({ read: (into, least) => this.#read(into, least) });
  readonly #state = { isOpen: true, closeOn: this.#closeOn.bind(this) };
  #closing?: { signal: AbortSignal; listener: Disposable };
  /** A handler's reads only have to keep moving. All others share one deadline. */
  #isHandling = false;
  #owesContinue = false;

  constructor(stream: ByteStream, handler: HttpHandler, log: Log) {
    this.#stream = stream;
    this.#handler = handler;
    this.#log = log;
  }

  /** True if another request may follow. */
  async serveOne(idleTimeout: number, onIdle?: (isIdle: boolean) => void): Promise<boolean> {
    this.#watchdog.allow(idleTimeout);
    onIdle?.(true);
    if (!await this.#reader.hasMore()) return false;
    onIdle?.(false);
    this.#watchdog.allow(GREETING_MILLISECONDS);
    let head: RequestHead;
    try {
      head = parseRequestHead(await this.#reader.readLines());
      this.#owesContinue = headerOf(head.headers, "expect")?.toLowerCase() === "100-continue";
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      await this.#send(this.#failure(error), { keepsAlive: false, hasBody: true });
      return false;
    }

    const body = new Body(this.#reader, head.framing);
    this.#watchdog.pause();
    this.#isHandling = true;
    const request = { ...head, body, connection: this.#state };
    const response = await this.#handler(request).catch((error) => this.#failure(error));
    this.#isHandling = false;
    using _source = response.body instanceof Uint8Array ? undefined : response.body;

    this.#watchdog.allow(STALL_MILLISECONDS);
    const isAtEnd = body.isDone ||
      (!this.#owesContinue && await body.skip(MAX_SKIPPED_BODY_SIZE).catch(() => false));
    const keepsAlive = isAtEnd && head.keepsAlive && !response.hangsUp;
    await this.#send(response, { keepsAlive, hasBody: head.method !== "HEAD" });
    return keepsAlive;
  }

  [Symbol.dispose](): void {
    this.#state.isOpen = false;
    this.#closing?.listener[Symbol.dispose]();
    this.#watchdog[Symbol.dispose]();
  }

  #closeOn(signal: AbortSignal): void {
    if (this.#closing?.signal === signal) return;
    this.#closing?.listener[Symbol.dispose]();
    this.#closing = { signal, listener: onAbort(signal, () => closeQuietly(this.#stream)) };
  }

  #failure(error: unknown): HttpResponse {
    const { status, message } = failureOf(error, this.#log);
    return textResponse(status, message);
  }

  async #read(into: Uint8Array, least = 1): Promise<number | null> {
    if (!this.#isHandling) return await this.#stream.read(into);
    try {
      if (this.#owesContinue) await this.#write(CONTINUE);
      this.#owesContinue = false;
      let filled = 0;
      // TLS gives one record at a time, so this is the innermost loop of an upload.
      for (let count; filled < least; filled += count) {
        this.#watchdog.allow(STALL_MILLISECONDS);
        if (!(count = await this.#stream.read(into.subarray(filled)))) break;
      }
      return filled || null;
    } catch {
      return null;
    } finally {
      this.#watchdog.pause();
    }
  }

  async #write(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      this.#watchdog.allow(STALL_MILLISECONDS);
      done += await this.#stream.write(bytes.subarray(done));
    }
    this.#watchdog.pause();
  }

  /** The head leaves with the first of the body, so that a small answer is one packet. */
  async #send(
    { status, headers = [], body = NO_BYTES }: HttpResponse,
    { keepsAlive, hasBody }: { keepsAlive: boolean; hasBody: boolean },
  ): Promise<void> {
    const head = formatHead(`HTTP/1.1 ${status} ${status < 300 ? "OK" : "Failed"}`, [
      ...headers,
      ...hasNoBody(status) ? [] : [["Content-Length", String(body.length)] as const],
      ...keepsAlive ? [] : [["Connection", "close"] as const],
    ]);
    if (!hasBody || body.length === 0) return await this.#write(head);
    if (body instanceof Uint8Array) return await this.#write(concat([head, body]));

    using buffer = borrowBuffer();
    buffer.bytes.set(head);
    for (let sent = 0, start = head.length; sent < body.length; start = 0) {
      const room = buffer.bytes.subarray(start, start + body.length - sent);
      try {
        const { length } = await body.read(sent, room);
        if (length < room.length) throw new TahoeError("io", "it is shorter than it was");
      } catch (error) {
        this.#log("warning", `cannot finish an answer: ${messageOf(error)}`);
        throw error;
      }
      await this.#write(buffer.bytes.subarray(0, start + room.length));
      sent += room.length;
    }
  }
}
