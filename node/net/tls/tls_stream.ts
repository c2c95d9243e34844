// The runtime's TLS over a socket that is already open, with its encrypted bytes in view.

import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { discard, writeAll } from "../../../base/bytes.ts";
import { MAX_UNREAD_SIZE } from "../limits.ts";
import { type ByteStream, closeQuietly, type SecureStream } from "../stream.ts";

/** Below the size at which the allocator maps fresh pages for each encrypted piece. */
const PIECE_SIZE = 64 * 1024;

/** Sees encrypted bytes before they are passed on. Throwing ends the connection. */
export interface Tap {
  sent(bytes: Uint8Array): void;
  received(bytes: Uint8Array): void;
}

export class TlsStream implements SecureStream {
  readonly #socket: ByteStream;
  readonly #transport: Duplex;
  readonly #tls: TLSSocket;
  readonly #unread: Uint8Array[] = [];
  #unreadSize = 0;
  /** How much of the first unread chunk has been read. */
  #offset = 0;
  #isEnded = false;
  #failure?: { error: unknown };
  #wakeReader?: () => void;
  #wakePump?: () => void;
  #failWrite?: (error: unknown) => void;
  readonly #handshake = Promise.withResolvers<void>();

  /** It owns `socket` from now on. `start` puts TLS of either role on the transport. */
  constructor(socket: ByteStream, tap: Tap, start: (transport: Duplex) => TLSSocket) {
    this.#socket = socket;
    this.#transport = new Duplex({
      read() {},
      write: (chunk: Uint8Array, _encoding, done) => {
        this.#send(chunk, tap).then(() => done(), (error) => this.close(error));
      },
    });
    this.#transport.on("error", (error) => this.close(error));
    this.#tls = start(this.#transport)
      .on("secure", () => this.#handshake.resolve())
      .on("error", (error) => this.close(error))
      .on("end", () => this.#end())
      .on("close", () => this.#end())
      .on("data", (chunk: Uint8Array) => {
        this.#unread.push(chunk);
        this.#unreadSize += chunk.length;
        this.#wakeReader?.();
      });
    avoidCopying(this.#tls);
    this.#pump(tap).catch((error) => this.close(error));
  }

  get handshake(): Promise<void> {
    return this.#handshake.promise;
  }

  isQuiet(): boolean {
    return !this.#isEnded && !this.#failure && this.#unreadSize === 0;
  }

  async read(into: Uint8Array): Promise<number | null> {
    while (this.#unreadSize === 0) {
      if (this.#failure) throw this.#failure.error;
      if (this.#isEnded) return null;
      await new Promise<void>((resolve) => this.#wakeReader = resolve);
    }
    let filled = 0;
    while (filled < into.length && this.#unread.length > 0) {
      const [chunk] = this.#unread;
      const piece = chunk.subarray(this.#offset, this.#offset + into.length - filled);
      into.set(piece, filled);
      filled += piece.length;
      if ((this.#offset += piece.length) < chunk.length) break;
      this.#offset = 0;
      free(this.#unread.shift()!);
    }
    this.#unreadSize -= filled;
    this.#wakePump?.();
    return filled;
  }

  write(bytes: Uint8Array): Promise<number> {
    if (this.#failure) return Promise.reject(this.#failure.error);
    if (this.#isEnded) return Promise.reject(hungUp());
    const piece = bytes.subarray(0, PIECE_SIZE);
    return new Promise((resolve, reject) => {
      this.#failWrite = reject;
      this.#tls.write(piece, (error) => error ? reject(error) : resolve(piece.length));
    });
  }

  close(error: unknown = new Error("the connection is closed")): void {
    if (this.#failure) return;
    this.#failure = { error };
    this.#interrupt(error);
    this.#tls.destroy();
    this.#transport.destroy();
    closeQuietly(this.#socket);
  }

  #end(): void {
    this.#isEnded = true;
    this.#interrupt(hungUp());
  }

  #interrupt(error: unknown): void {
    this.#handshake.reject(error);
    this.#failWrite?.(error);
    this.#wakeReader?.();
    this.#wakePump?.();
  }

  async #send(chunk: Uint8Array, tap: Tap): Promise<void> {
    tap.sent(chunk);
    await writeAll(this.#socket, chunk);
    free(chunk);
  }

  async #pump(tap: Tap): Promise<void> {
    let buffer = Buffer.allocUnsafeSlow(PIECE_SIZE);
    while (!this.#failure) {
      if (this.#unreadSize >= MAX_UNREAD_SIZE) {
        await new Promise<void>((resolve) => this.#wakePump = resolve);
        continue;
      }
      const count = await this.#socket.read(buffer);
      if (this.#failure) return;
      if (count === null) return void this.#transport.push(null);
      const bytes = buffer.subarray(0, count);
      tap.received(bytes);
      this.#transport.push(bytes);
      // Bytes that TLS did not take at once are still in the buffer.
      if (this.#transport.readableLength > 0) buffer = Buffer.allocUnsafeSlow(PIECE_SIZE);
    }
  }
}

/**
 * This runtime wraps what it has encrypted in `new Uint8Array(...)`, which copies an array but only
 * views a buffer. Handing it the buffer saves a third of the cost of sending, and 50 MiB of garbage.
 * It is an internal, so other versions are left alone.
 */
function avoidCopying(tls: TLSSocket): void {
  type Handle = { drainEncOut(): Uint8Array | ArrayBufferLike | undefined };
  const handle = (tls as unknown as { _handle?: Handle })._handle;
  if (Deno.version.deno !== "2.9.6" || !handle) return;
  const drain = handle.drainEncOut.bind(handle);
  handle.drainEncOut = () => {
    const bytes = drain();
    return bytes instanceof Uint8Array && isWholeBuffer(bytes) ? bytes.buffer : bytes;
  };
}

/** The collector is slow to notice spent chunks, and the process would swell meanwhile. */
function free(chunk: Uint8Array): void {
  if (isWholeBuffer(chunk)) discard(chunk);
}

function isWholeBuffer(bytes: Uint8Array): boolean {
  return bytes.length === bytes.buffer.byteLength;
}

function hungUp(): Error {
  return new Error("the peer hung up");
}
