// Identities and servers on loopback for tests of the network layer.

import { generateKeyPairSync, X509Certificate } from "node:crypto";
import { parseSelfSigned } from "../../core/certificate.ts";
import { issueCertificate } from "../../core/issue_certificate.ts";
import { NO_LOG } from "../../base/log.ts";
import type { TlsIdentity } from "../../node/net/tls/pinned_tls.ts";
import { SharedPort, type SharedPortOptions } from "../../node/net/shared_port.ts";
import { LOOPBACK, Ports } from "../../tools/grid/ports.ts";
import { untilClosed } from "../support/grid.ts";

export function newKey(): string {
  return generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey
    .export({ type: "pkcs8", format: "pem" }) as string;
}

export async function newIdentity(): Promise<TlsIdentity> {
  const privateKeyPem = newKey();
  return { privateKeyPem, certificatePem: await issueCertificate(privateKeyPem) };
}

export const IDENTITY = await newIdentity();

export function certificateOf({ certificatePem }: TlsIdentity) {
  return parseSelfSigned(new Uint8Array(new X509Certificate(certificatePem).raw));
}

export function locationAt(port: number) {
  return { network: "tcp", host: LOOPBACK, port } as const;
}

export async function openPort(options: Partial<SharedPortOptions> = {}) {
  const ports = new Ports();
  const location = locationAt(ports.take());
  const listen = () =>
    SharedPort.listen({ endpoints: [location], identity: IDENTITY, log: NO_LOG, ...options });
  let port = await listen();
  return {
    location,
    keyHash: certificateOf(options.identity ?? IDENTITY).keyHash,
    async restart() {
      await port.close();
      await untilClosed(location.port);
      port = await listen();
    },
    async [Symbol.asyncDispose]() {
      await port.close();
      ports[Symbol.dispose]();
    },
  };
}
