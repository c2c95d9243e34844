// Self-signed version 3 certificates, whose handshakes the runtime verifies by itself.

import { createHash, createPrivateKey, createPublicKey, type KeyObject } from "node:crypto";
import { TahoeError } from "../base/errors.ts";

const RSA = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
const ECDSA = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** A new RSA-2048 key, the kind that Python's nodes have, as PKCS #8. */
export async function generatePrivateKeyPem(): Promise<string> {
  const parameters = { ...RSA, modulusLength: 2048, publicExponent: new Uint8Array([1, 0, 1]) };
  const { privateKey } = await crypto.subtle.generateKey(parameters, true, ["sign", "verify"]);
  const der = new Uint8Array(await crypto.subtle.exportKey("pkcs8", privateKey));
  const lines = der.toBase64().replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN PRIVATE KEY-----\n${lines}-----END PRIVATE KEY-----\n`;
}

/** The certificate's PEM. It holds no clock or chance: one RSA key always gives the same bytes. */
export async function issueCertificate(privateKeyPem: string): Promise<string> {
  // Large, and most starts never need it. The polyfill has to come first.
  await import("reflect-metadata");
  const x509 = await import("@peculiar/x509");

  const key = createPrivateKey(privateKeyPem);
  const algorithm = algorithmOf(key);
  const pkcs8 = new Uint8Array(key.export({ format: "der", type: "pkcs8" }));
  const spki = new Uint8Array(createPublicKey(key).export({ format: "der", type: "spki" }));
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    // The leading digit keeps the number positive and its encoding minimal.
    serialNumber: `4${createHash("sha256").update(spki).digest("hex").slice(0, 31)}`,
    name: "CN=newpb_thingy", // Every Foolscap node has this name, so it tells nothing.
    notBefore: new Date("2020-01-01T00:00:00Z"),
    notAfter: new Date("9999-12-31T23:59:59Z"), // RFC 5280's way to say "never".
    signingAlgorithm: algorithm,
    keys: {
      privateKey: await crypto.subtle.importKey("pkcs8", pkcs8, algorithm, false, ["sign"]),
      publicKey: await crypto.subtle.importKey("spki", spki, algorithm, true, ["verify"]),
    },
    extensions: [new x509.BasicConstraintsExtension(false)],
  }, crypto);
  return `${certificate.toString("pem").trimEnd()}\n`;
}

function algorithmOf(key: KeyObject): typeof RSA | typeof ECDSA {
  if (key.asymmetricKeyType === "rsa") return RSA;
  if (/^(prime256v1|p-?256)$/i.test(key.asymmetricKeyDetails?.namedCurve ?? "")) return ECDSA;
  throw new TahoeError("unsupported", "a node's TLS key has to be RSA or ECDSA P-256");
}
