// TLS to a peer that is known only by its certificate. For a certificate that is version 1, or that
// it finds badly encoded, the runtime does not check that the peer holds the key. So we keep to
// TLS 1.2, whose handshake is in the clear, and check that ourselves, for every certificate: then
// nothing rests on our parser and the runtime's agreeing on what is well formed.

import type { KeyHash, TubId } from "../../../core/addresses.ts";
import { equalBytes } from "../../../base/bytes.ts";
import { type Certificate, parseSelfSigned } from "../../../core/certificate.ts";
import { TahoeError } from "../../../base/errors.ts";
import { onAbort } from "../../../base/cancel.ts";
import { checkProof, Flight, MESSAGE, type Proof, serverProofIn } from "./handshake.ts";
import { type ByteStream, closeQuietly } from "../stream.ts";
import { type Tap, TlsStream } from "./tls_stream.ts";

export type Pin = { readonly keyHash: KeyHash } | { readonly tubId: TubId };

export interface TlsIdentity {
  readonly certificatePem: string;
  readonly privateKeyPem: string;
}

export interface PinnedTlsOptions {
  readonly pin: Pin;
  /** Shown if the server asks, and only once the server has proved itself. */
  readonly identity?: TlsIdentity;
  /** Ends the handshake. It has no effect afterwards. */
  readonly signal?: AbortSignal;
  readonly onProved?: (certificate: Certificate) => void;
}

/**
 * Starts TLS as the client on `socket`, which may have carried other bytes before, and is closed on
 * failure. It resolves only once the server has proved that it holds the pinned key; a server that
 * fails to is `unauthorized`.
 */
export async function startPinnedTls(
  socket: ByteStream,
  { pin, identity, signal, onProved }: PinnedTlsOptions,
): Promise<TlsStream> {
  let stream: TlsStream | undefined;
  try {
    // A node that only serves never pays for loading this.
    const { connect } = await import("node:tls");
    const check = new ServerCheck(pin);
    stream = new TlsStream(socket, check, (transport) =>
      connect({
        socket: transport,
        minVersion: "TLSv1.2",
        maxVersion: "TLSv1.2",
        rejectUnauthorized: false,
        checkServerIdentity: () => undefined,
        cert: identity?.certificatePem,
        key: identity?.privateKeyPem,
      }));
    using _ = onAbort(signal, () => stream?.close(signal?.reason));
    await stream.handshake;
    if (!check.proved) throw new TahoeError("unauthorized", "the peer proved no key");
    onProved?.(check.proved);
    return stream;
  } catch (error) {
    closeQuietly(stream ?? socket);
    throw error;
  }
}

/** The certificate of a peer, in either role, whose proof holds. */
export function provenCertificate(proof: Proof): Certificate {
  const certificate = parseSelfSigned(proof.certificate);
  checkProof(proof, certificate.publicKey);
  return certificate;
}

class ServerCheck implements Tap {
  proved?: Certificate;
  readonly #pin: Pin;
  readonly #client = new Flight(MESSAGE.clientHello);
  readonly #server = new Flight(MESSAGE.serverHelloDone);

  constructor(pin: Pin) {
    this.#pin = pin;
  }

  sent(bytes: Uint8Array): void {
    if (!this.proved) this.#client.add(bytes);
  }

  received(bytes: Uint8Array): void {
    if (this.proved) return;
    this.#server.add(bytes);
    if (!this.#server.isComplete) return;
    const certificate = provenCertificate(serverProofIn(this.#client, this.#server));
    const { keyHash, tubId } = certificate;
    const pin = this.#pin;
    if (!("tubId" in pin ? equalBytes(pin.tubId, tubId) : equalBytes(pin.keyHash, keyHash))) {
      throw new TahoeError("unauthorized", "the peer's certificate is not the pinned one", {
        hint: "another node answers at that address, or the node was made anew",
      });
    }
    this.proved = certificate;
  }
}
