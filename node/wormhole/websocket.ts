// The client's end of a WebSocket (RFC 6455), over a stream that the caller has opened. The
// runtime's own makes its own connection, and so could not be sent through a proxy.

import { createHash } from "node:crypto";
import { concat, randomBytes, textOf, utf8, viewOf, writeAll } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import type { ByteStream } from "../net/stream.ts";
import { MAX_RELAY_MESSAGE_SIZE, MAX_UPGRADE_SIZE } from "./limits.ts";

const ACCEPT_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const OPCODE = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;
const MAX_CONTROL_SIZE = 125;

export class WebSocketClient {
  readonly #stream: ByteStream;
  #writes: Promise<void> = Promise.resolve();

  constructor(stream: ByteStream) {
    this.#stream = stream;
  }

  async upgrade(url: URL): Promise<void> {
    const key = randomBytes(16).toBase64();
    await this.#write(utf8(
      `GET ${url.pathname}${url.search} HTTP/1.1\r\nHost: ${url.host}\r\n` +
        "Upgrade: websocket\r\nConnection: Upgrade\r\n" +
        `Sec-WebSocket-Key: ${key}\r\nSec-WebSocket-Version: 13\r\n\r\n`,
    ));
    // Byte by byte, because the first frame may follow at once.
    let head = textOf(await this.#read(5));
    if (head !== "HTTP/") throw malformed("its answer is not HTTP");
    while (!head.endsWith("\r\n\r\n")) {
      if (head.length >= MAX_UPGRADE_SIZE) throw malformed(`over ${MAX_UPGRADE_SIZE} header bytes`);
      head += String.fromCharCode((await this.#read(1))[0]);
    }
    const status = /^HTTP\/1\.[01] (\d{3})\b/.exec(head)?.[1] ?? "unreadable";
    if (status !== "101") throw malformed(`HTTP status ${status} instead of a WebSocket`);
    const proof = createHash("sha1").update(key + ACCEPT_SUFFIX).digest("base64");
    if (/^sec-websocket-accept:[ \t]*(\S+)/im.exec(head)?.[1] !== proof) {
      throw malformed("a wrong Sec-WebSocket-Accept");
    }
  }

  send(text: string): Promise<void> {
    return this.#write(maskedFrame(OPCODE.text, utf8(text)));
  }

  /** The next whole message. One call may be pending at a time. */
  async receive(): Promise<Uint8Array> {
    let message: Uint8Array | undefined;
    while (true) {
      const { isLast, opcode, payload } = await this.#readFrame(message?.length ?? 0);
      if (opcode === OPCODE.close) throw hungUp();
      if (opcode === OPCODE.ping) await this.#write(maskedFrame(OPCODE.pong, payload));
      if (opcode === OPCODE.ping || opcode === OPCODE.pong) continue;
      const expected: number[] = message ? [OPCODE.continuation] : [OPCODE.text, OPCODE.binary];
      if (!expected.includes(opcode)) throw malformed(`a misplaced frame of type ${opcode}`);
      message = message ? concat([message, payload]) : payload;
      if (isLast) return message;
    }
  }

  async #readFrame(
    sizeSoFar: number,
  ): Promise<{ isLast: boolean; opcode: number; payload: Uint8Array }> {
    const [first, second] = await this.#read(2);
    if (first & 0x70 || second & 0x80) throw malformed("a frame with a mask or reserved bits");
    const isLast = first >= 0x80;
    const opcode = first & 0x0f;
    let size = second;
    if (second === 126) size = viewOf(await this.#read(2)).getUint16(0);
    if (second === 127) size = Number(viewOf(await this.#read(8)).getBigUint64(0));
    if (opcode >= OPCODE.close) {
      if (!isLast || size > MAX_CONTROL_SIZE) throw malformed("a long or split control frame");
    } else if (sizeSoFar + size > MAX_RELAY_MESSAGE_SIZE) {
      throw malformed(`a message of over ${MAX_RELAY_MESSAGE_SIZE} bytes`);
    }
    return { isLast, opcode, payload: await this.#read(size) };
  }

  async #read(size: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(size);
    for (let filled = 0; filled < size;) {
      const count = await this.#stream.read(bytes.subarray(filled));
      if (count === null) throw hungUp();
      filled += count;
    }
    return bytes;
  }

  #write(bytes: Uint8Array): Promise<void> {
    return this.#writes = this.#writes.then(() => writeAll(this.#stream, bytes));
  }
}

function maskedFrame(opcode: number, payload: Uint8Array): Uint8Array {
  const { length } = payload;
  const head = new Uint8Array(length < 126 ? 2 : length < 65536 ? 4 : 10);
  head[0] = 0x80 | opcode;
  head[1] = 0x80 | (head.length === 2 ? length : head.length === 4 ? 126 : 127);
  if (head.length === 4) viewOf(head).setUint16(2, length);
  if (head.length === 10) viewOf(head).setBigUint64(2, BigInt(length));
  const mask = randomBytes(4);
  return concat([head, mask, payload.map((byte, i) => byte ^ mask[i % 4])]);
}

function malformed(problem: string): TahoeError {
  return new TahoeError("malformed", problem);
}

function hungUp(): TahoeError {
  return new TahoeError("unreachable", "it hung up");
}
