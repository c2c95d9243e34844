// Reads the clear part of a TLS 1.2 handshake (RFC 5246), and checks the signature in it. This is
// not a TLS stack: the runtime still runs the protocol. Whatever is unexpected is refused.

import { constants, type KeyObject, verify } from "node:crypto";
import { concat, NO_BYTES } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { MAX_HANDSHAKE_SIZE } from "../limits.ts";

export const MESSAGE = {
  clientHello: 1,
  serverHello: 2,
  certificate: 11,
  serverKeyExchange: 12,
  certificateRequest: 13,
  serverHelloDone: 14,
  certificateVerify: 15,
} as const;

const ALERT_RECORD = 21;
const HANDSHAKE_RECORD = 22;
const RECORD_HEADER_SIZE = 5;
const MESSAGE_HEADER_SIZE = 4;
const MAX_RECORD_SIZE = 2 ** 14;
const TLS_1_2 = 0x0303;
const RANDOM_SIZE = 32;
const NAMED_CURVE = 3;

/** With or without a request for the client's certificate. A resumed session has no signature. */
const FULL_HANDSHAKES = ["2,11,12,14", "2,11,12,13,14"];
/** The client's hello, the server's flight, and the client's answer with its certificate. */
const MUTUAL_HANDSHAKE = "1;2,11,12,13,14;11,16,15";

const SCHEMES: ReadonlyMap<number, { keyType: string; digest: string; isPss?: true }> = new Map([
  [0x0401, { keyType: "rsa", digest: "sha256" }],
  [0x0501, { keyType: "rsa", digest: "sha384" }],
  [0x0601, { keyType: "rsa", digest: "sha512" }],
  [0x0804, { keyType: "rsa", digest: "sha256", isPss: true }],
  [0x0805, { keyType: "rsa", digest: "sha384", isPss: true }],
  [0x0806, { keyType: "rsa", digest: "sha512", isPss: true }],
  [0x0403, { keyType: "ec", digest: "sha256" }],
  [0x0503, { keyType: "ec", digest: "sha384" }],
]);

export interface Message {
  readonly type: number;
  readonly body: Uint8Array;
  /** With its header, as it is signed. */
  readonly whole: Uint8Array;
}

/** Gathers what one side sends, up to and including its message of type `lastType`. */
export class Flight {
  readonly messages: Message[] = [];
  readonly #lastType: number;
  #records = NO_BYTES;
  #content = NO_BYTES;
  #size = 0;

  constructor(lastType: number) {
    this.#lastType = lastType;
  }

  get isComplete(): boolean {
    return this.messages.at(-1)?.type === this.#lastType;
  }

  /**
   * Copies `bytes`. The flight must end where they do, as its sender then waits for an answer. Only
   * a client's proof is followed at once by more records, which are the runtime's business.
   */
  add(bytes: Uint8Array): void {
    if ((this.#size += bytes.length) > MAX_HANDSHAKE_SIZE) throw refused("is too large");
    this.#records = concat([this.#records, bytes]);
    while (!this.isComplete && (this.#takeMessage() || this.#takeRecord()));
    if (this.isComplete && this.#lastType === MESSAGE.certificateVerify) this.#records = NO_BYTES;
    if (this.isComplete && this.#records.length + this.#content.length > 0) {
      throw refused("goes on past its end");
    }
  }

  #takeRecord(): boolean {
    if (this.#records.length < RECORD_HEADER_SIZE) return false;
    const fields = new Fields(this.#records);
    const [type, major, , size] = [1, 1, 1, 2].map((width) => fields.number(width));
    if (major !== 3) throw new TahoeError("unreachable", "the peer does not speak TLS");
    if (type === ALERT_RECORD) throw new TahoeError("unreachable", "the peer refused TLS 1.2");
    if (type !== HANDSHAKE_RECORD) throw refused("is not a full TLS 1.2 handshake");
    if (size === 0 || size > MAX_RECORD_SIZE) throw refused("is badly encoded");
    if (fields.rest.length < size) return false;
    this.#content = concat([this.#content, fields.bytes(size)]);
    this.#records = fields.rest;
    return true;
  }

  #takeMessage(): boolean {
    if (this.#content.length < MESSAGE_HEADER_SIZE) return false;
    const fields = new Fields(this.#content);
    const [type, size] = [fields.number(1), fields.number(3)];
    if (fields.rest.length < size) return false;
    const whole = this.#content.subarray(0, MESSAGE_HEADER_SIZE + size);
    this.messages.push({ type, body: fields.bytes(size), whole });
    this.#content = fields.rest;
    return true;
  }
}

/** What a peer claims: that the key in `certificate` made `signature` over `signed`. */
export interface Proof {
  readonly certificate: Uint8Array;
  readonly signed: Uint8Array;
  readonly scheme: number;
  readonly signature: Uint8Array;
}

/** The server signs both randoms and its half of the key exchange, so this cannot be replayed. */
export function serverProofIn(client: Flight, server: Flight): Proof {
  if (typesOf(client) !== "1" || !FULL_HANDSHAKES.includes(typesOf(server))) {
    throw refused("is not a full TLS 1.2 handshake");
  }
  const [hello, chain, keyExchange] = server.messages;
  const fields = new Fields(keyExchange.body);
  if (fields.number(1) !== NAMED_CURVE) throw refused("does not use a named curve");
  fields.number(2);
  fields.vector(1);
  const parameters = keyExchange.body.subarray(0, keyExchange.body.length - fields.rest.length);
  const scheme = fields.number(2);
  const signature = fields.lastVector(2);
  const signed = concat([randomOf(client.messages[0]), randomOf(hello), parameters]);
  return { certificate: firstCertificateOf(chain), signed, scheme, signature };
}

/** The client signs every message so far: our random, and its own half of the key exchange. */
export function clientProofIn(hello: Flight, server: Flight, answer: Flight): Proof {
  const flights = [hello, server, answer];
  if (flights.map(typesOf).join(";") !== MUTUAL_HANDSHAKE) {
    throw refused("is not a full TLS 1.2 handshake");
  }
  const messages = flights.flatMap((flight) => flight.messages);
  const fields = new Fields(messages.pop()!.body);
  const scheme = fields.number(2);
  const signature = fields.lastVector(2);
  const signed = concat(messages.map((message) => message.whole));
  return { certificate: firstCertificateOf(answer.messages[0]), signed, scheme, signature };
}

export function checkProof({ signed, scheme, signature }: Proof, key: KeyObject): void {
  const { keyType, digest, isPss } = SCHEMES.get(scheme) ?? {};
  if (!digest || keyType !== key.asymmetricKeyType) {
    throw refused("has an unknown signature scheme");
  }
  const padding = isPss &&
    { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
  try {
    if (verify(digest, signed, { key, ...padding }, signature)) return;
  } catch {
    // A signature that cannot be read is a wrong one.
  }
  throw refused("is not signed by the key in its certificate");
}

function typesOf(flight: Flight): string {
  return flight.messages.map((message) => message.type).join();
}

function firstCertificateOf(chain: Message): Uint8Array {
  return new Fields(new Fields(chain.body).lastVector(3)).vector(3);
}

function randomOf(hello: Message): Uint8Array {
  const fields = new Fields(hello.body);
  if (fields.number(2) !== TLS_1_2) throw refused("is not a full TLS 1.2 handshake");
  return fields.bytes(RANDOM_SIZE);
}

class Fields {
  rest: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.rest = bytes;
  }

  bytes(size: number): Uint8Array {
    if (size > this.rest.length) throw refused("is badly encoded");
    const taken = this.rest.subarray(0, size);
    this.rest = this.rest.subarray(size);
    return taken;
  }

  number(width: number): number {
    return this.bytes(width).reduce((value, byte) => value * 256 + byte, 0);
  }

  vector(width: number): Uint8Array {
    return this.bytes(this.number(width));
  }

  lastVector(width: number): Uint8Array {
    const vector = this.vector(width);
    if (this.rest.length > 0) throw refused("is badly encoded");
    return vector;
  }
}

function refused(reason: string): TahoeError {
  return new TahoeError("unauthorized", `the peer's handshake ${reason}`);
}
