// The runtime's own TLS client, at a third of the cost of `node:tls`. It checks the handshake of any
// certificate that it accepts at all, but it has to be told the certificate beforehand. So it serves
// for further connections to a peer that has proved a version 3 certificate through pinned_tls.ts.

import { discard, equalBytes } from "../../../base/bytes.ts";
import type { Certificate } from "../../../core/certificate.ts";
import { TahoeError } from "../../../base/errors.ts";
import { onAbort } from "../../../base/cancel.ts";
import { closeQuietly, type SecureStream } from "../stream.ts";

/** What the runtime encrypts at a time. */
const PIECE_SIZE = 64 * 1024;
const WATCH_SIZE = 2048;

/** `socket` is closed on failure. It resolves only if the peer holds exactly `certificate`'s key. */
export async function startNativeTls(
  socket: Deno.TcpConn,
  certificate: Certificate,
  signal?: AbortSignal,
): Promise<SecureStream> {
  let connection: Deno.TlsConn | undefined;
  try {
    const lines = certificate.der.toBase64().replace(/.{1,64}/g, "$&\n");
    connection = await Deno.startTls(socket, {
      hostname: "0.0.0.0", // An address, so that no name is sent.
      caCerts: [`-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`],
      unsafelyDisableHostnameVerification: true,
    });
    using _ = onAbort(signal, () => closeQuietly(connection!));
    await connection.handshake();
    // The runtime also trusts every public authority, so the handshake alone does not say who it is.
    const shown = peerCertificateOf(connection);
    if (!shown || !equalBytes(shown, certificate.der)) {
      throw new TahoeError("unauthorized", "the peer's certificate is not the pinned one");
    }
    return new NativeStream(connection);
  } catch (error) {
    closeQuietly(connection ?? socket);
    throw error;
  }
}

/** An internal of the runtime. Without it the caller falls back to pinned_tls.ts. */
function peerCertificateOf(connection: Deno.TlsConn): Uint8Array | undefined {
  const prototype = Object.getPrototypeOf(connection);
  const method = Object.getOwnPropertySymbols(prototype)
    .find((symbol) => symbol.description === "getPeerCertificate");
  return method && prototype[method].call(connection, false)?.raw;
}

class NativeStream implements SecureStream {
  readonly #connection: Deno.TlsConn;
  #outgoing?: Uint8Array;
  /** A read that was started only to notice a hang-up. */
  #watch?: Promise<Uint8Array | null>;
  #hasHeard = false;
  #failure?: { error: unknown };
  #failWrite?: (error: unknown) => void;

  constructor(connection: Deno.TlsConn) {
    this.#connection = connection;
  }

  isQuiet(): boolean {
    if (!this.#watch && !this.#failure) {
      const buffer = new Uint8Array(WATCH_SIZE);
      this.#watch = this.#connection.read(buffer)
        .then((count) => count === null ? null : buffer.subarray(0, count), () => null)
        .finally(() => this.#hasHeard = true);
    }
    return !this.#hasHeard && !this.#failure;
  }

  async read(into: Uint8Array): Promise<number | null> {
    try {
      if (!this.#watch) return await this.#connection.read(into);
      const heard = await this.#watch;
      if (this.#failure) throw this.#failure.error;
      if (heard === null) return null;
      const count = Math.min(heard.length, into.length);
      into.set(heard.subarray(0, count));
      this.#hasHeard = count < heard.length;
      this.#watch = this.#hasHeard ? Promise.resolve(heard.subarray(count)) : undefined;
      return count;
    } catch (error) {
      throw this.#failure ? this.#failure.error : error;
    }
  }

  // Closing does not cancel a write that is stuck. So it is given a copy, and is not waited for:
  // by the time it moves, the caller's buffer may hold someone else's data.
  write(bytes: Uint8Array): Promise<number> {
    if (this.#failure) return Promise.reject(this.#failure.error);
    const size = Math.min(bytes.length, PIECE_SIZE);
    if (!this.#outgoing || this.#outgoing.length < size) {
      if (this.#outgoing) discard(this.#outgoing);
      this.#outgoing = new Uint8Array(size > WATCH_SIZE ? PIECE_SIZE : WATCH_SIZE);
    }
    const piece = this.#outgoing.subarray(0, size);
    piece.set(bytes.subarray(0, size));
    return new Promise((resolve, reject) => {
      this.#failWrite = reject;
      this.#connection.write(piece).then(resolve, reject);
    });
  }

  close(error: unknown = new Error("the connection is closed")): void {
    this.#failure ??= { error };
    this.#failWrite?.(error);
    closeQuietly(this.#connection);
  }
}
