// The runtime's fast TLS server cannot take over a socket that has been read from. So it listens on
// loopback, and each connection is spliced to it.

import { writeAll } from "../../../base/bytes.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { acceptAll } from "../accept.ts";
import { borrowBuffer } from "../buffers.ts";
import { GREETING_MILLISECONDS, SMALL_BUFFER_SIZE, STALL_MILLISECONDS } from "../limits.ts";
import { setListenerNoDelay } from "./no_delay.ts";
import type { TlsIdentity } from "./pinned_tls.ts";
import { type ByteStream, closeQuietly } from "../stream.ts";
import { Watchdog } from "../../../base/watchdog.ts";

const LOOPBACK = "127.0.0.1";

type Serve = (plaintext: ByteStream) => Promise<void>;

export class TlsTerminator {
  readonly #listener: Deno.TlsListener;
  readonly #accepting: Promise<void>;
  readonly #dials = new Set<Promise<unknown>>();
  /** Our splices that the listener has yet to accept, by their port. */
  readonly #expected = new Map<number, (plaintext: Deno.TlsConn) => void>();

  private constructor(listener: Deno.TlsListener, log: Log) {
    this.#listener = listener;
    if (!setListenerNoDelay(listener.addr)) {
      log("info", "cannot set TCP_NODELAY for TLS here, so some answers will wait for an ACK");
    }
    this.#accepting = acceptAll(listener, log, (connection) => void this.#admit(connection));
  }

  static async start(identity: TlsIdentity, log: Log): Promise<TlsTerminator> {
    const key = identity.privateKeyPem;
    const listen = (cert: string) => Deno.listenTls({ hostname: LOOPBACK, port: 0, cert, key });
    try {
      return new TlsTerminator(listen(identity.certificatePem), log);
    } catch {
      // The runtime refuses Python's version 1 certificates. A NURL pins only the key.
    }
    try {
      const { issueCertificate } = await import("../../../core/issue_certificate.ts");
      return new TlsTerminator(listen(await issueCertificate(key)), log);
    } catch (error) {
      throw new TahoeError("config", `cannot serve TLS with the node's key: ${messageOf(error)}`, {
        hint: "private/node.pem should hold an RSA key of 2048 bits or more",
        cause: error,
      });
    }
  }

  /** Runs `serve` on the plaintext of `outer`, until both are done. */
  async terminate(outer: Deno.Conn, firstBytes: Uint8Array, serve: Serve): Promise<void> {
    let serving: Promise<void> | undefined;
    // Closing the plaintext end does not end a handshake that is under way.
    using handshake = new Watchdog(() => hangUp());
    const inner = await this.#dial((plaintext) => {
      handshake.allow(GREETING_MILLISECONDS);
      plaintext.handshake().then(() => handshake.pause(), () => {});
      serving = serve(plaintext).finally(() => closeQuietly(plaintext));
    });
    const { port } = inner.localAddr;
    const hangUp = () => {
      this.#expected.delete(port);
      closeQuietly(inner);
      closeQuietly(outer);
    };
    const inward = async () => {
      inner.setNoDelay(true);
      await writeAll(inner, firstBytes);
      await splice(outer, inner);
      await inner.closeWrite();
    };
    await Promise.all([inward().catch(hangUp), splice(inner, outer, hangUp).then(hangUp, hangUp)]);
    await serving;
  }

  async close(): Promise<void> {
    closeQuietly(this.#listener);
    await this.#accepting;
  }

  #dial(onAccept: (plaintext: Deno.TlsConn) => void): Promise<Deno.TcpConn> {
    const dial = Deno.connect({ hostname: LOOPBACK, port: this.#listener.addr.port })
      .then((inner) => (this.#expected.set(inner.localAddr.port, onAccept), inner))
      .finally(() => this.#dials.delete(dial));
    this.#dials.add(dial);
    return dial;
  }

  /** Any local process can reach the listener, and would get round the shared port's limits. */
  async #admit(connection: Deno.TlsConn): Promise<void> {
    // A splice can be accepted before its own end has learnt its port.
    await Promise.allSettled(this.#dials);
    const { hostname, port } = connection.remoteAddr;
    const onAccept = hostname === LOOPBACK && this.#expected.get(port);
    if (!onAccept) return connection.close();
    this.#expected.delete(port);
    onAccept(connection);
  }
}

/** Copies until `from` ends. It holds a large buffer only while the bytes come in bulk. */
async function splice(from: ByteStream, to: ByteStream, onStall?: () => void): Promise<void> {
  using watchdog = onStall && new Watchdog(onStall);
  const forward = async (buffer: Uint8Array) => {
    const count = await from.read(buffer) ?? 0;
    for (let done = 0; done < count;) {
      watchdog?.allow(STALL_MILLISECONDS);
      done += await to.write(buffer.subarray(done, count));
    }
    watchdog?.pause();
    return count;
  };
  const small = new Uint8Array(SMALL_BUFFER_SIZE);
  for (let count; (count = await forward(small)) > 0;) {
    if (count < small.length) continue;
    using large = borrowBuffer();
    while (await forward(large.bytes) >= small.length);
  }
}
