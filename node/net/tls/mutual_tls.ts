// The server's side of pinned TLS, for a protocol whose clients are known by their certificates too.
// pinned_tls.ts says why the handshake's signature is checked here.

import type { Certificate } from "../../../core/certificate.ts";
import { TahoeError } from "../../../base/errors.ts";
import { onAbort } from "../../../base/cancel.ts";
import { clientProofIn, Flight, MESSAGE } from "./handshake.ts";
import { provenCertificate, type TlsIdentity } from "./pinned_tls.ts";
import { type ByteStream, closeQuietly, type SecureStream } from "../stream.ts";
import { type Tap, TlsStream } from "./tls_stream.ts";

/**
 * Starts TLS as the server on `socket`, which may have carried other bytes before, and is closed on
 * failure. `identity` is shown byte for byte, whatever its version. It resolves only once the client
 * has proved that it holds the key in `peer`. `signal` ends the handshake, and nothing after it.
 */
export async function acceptMutualTls(
  socket: ByteStream,
  identity: TlsIdentity,
  signal?: AbortSignal,
): Promise<{ stream: SecureStream; peer: Certificate }> {
  let stream: TlsStream | undefined;
  try {
    const { createSecureContext, TLSSocket } = await import("node:tls");
    // A context of its own has no session that the client could resume.
    const secureContext = createSecureContext({
      minVersion: "TLSv1.2",
      maxVersion: "TLSv1.2",
      cert: identity.certificatePem,
      key: identity.privateKeyPem,
    });
    const options = { isServer: true, requestCert: true, rejectUnauthorized: false, secureContext };
    const check = new ClientCheck();
    stream = new TlsStream(socket, check, (transport) => new TLSSocket(transport, options));
    using _ = onAbort(signal, () => stream?.close(signal?.reason));
    await stream.handshake;
    if (!check.proved) throw new TahoeError("unauthorized", "the peer proved no key");
    return { stream, peer: check.proved };
  } catch (error) {
    closeQuietly(stream ?? socket);
    throw error;
  }
}

class ClientCheck implements Tap {
  proved?: Certificate;
  readonly #hello = new Flight(MESSAGE.clientHello);
  readonly #server = new Flight(MESSAGE.serverHelloDone);
  readonly #answer = new Flight(MESSAGE.certificateVerify);

  sent(bytes: Uint8Array): void {
    if (!this.proved) this.#server.add(bytes);
  }

  received(bytes: Uint8Array): void {
    if (this.proved) return;
    if (!this.#hello.isComplete) return this.#hello.add(bytes);
    this.#answer.add(bytes);
    if (!this.#answer.isComplete) return;
    this.proved = provenCertificate(clientProofIn(this.#hello, this.#server, this.#answer));
  }
}
