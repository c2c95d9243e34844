// The packets of SFTP version 3 (buffer-ietf-secsh-filexfer-02).
//
// ssh2 has a codec of its own, but it cannot advertise extensions or hold back a fast client.

import { concat, strictTextOf, totalLength, utf8, viewOf } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { MAX_PACKET_SIZE } from "./limits.ts";

// deno-fmt-ignore
export const PACKET = {
  init: 1, version: 2, open: 3, close: 4, read: 5, write: 6, lstat: 7, fstat: 8, setstat: 9,
  fsetstat: 10, opendir: 11, readdir: 12, remove: 13, mkdir: 14, rmdir: 15, realpath: 16, stat: 17,
  rename: 18, status: 101, handle: 102, data: 103, name: 104, attributes: 105, extended: 200,
  extendedReply: 201,
} as const;
// deno-fmt-ignore
export const STATUS = {
  ok: 0, end: 1, noSuchFile: 2, denied: 3, failure: 4, badMessage: 5, unsupported: 8,
} as const;
export const OPEN = { read: 1, write: 2, append: 4, create: 8, truncate: 16, exclusive: 32 };
const HAS = { size: 1, owner: 2, mode: 4, times: 8, extensions: 0x80000000 };

export interface Attributes {
  readonly size?: number;
  readonly mode?: number;
  /** In whole seconds since the epoch. */
  readonly modified?: number;
}

/** A number takes 32 bits and a bigint 64. Text and bytes follow their length. */
export type Field = number | bigint | string | Uint8Array;

export function packetOf(type: number, fields: readonly Field[]): Uint8Array {
  const parts = fields.flatMap((field) => {
    if (typeof field === "number") return [uint32(field)];
    if (typeof field === "bigint") {
      return [uint32(Number(field >> 32n)), uint32(Number(field & 0xffffffffn))];
    }
    const bytes = typeof field === "string" ? utf8(field) : field;
    return [uint32(bytes.length), bytes];
  });
  return concat([uint32(1 + totalLength(parts)), Uint8Array.of(type), ...parts]);
}

export function attributeFields({ size, mode, modified }: Attributes): Field[] {
  const groups: [number, Field[]][] = [];
  if (size !== undefined) groups.push([HAS.size, [BigInt(size)]]);
  if (mode !== undefined) groups.push([HAS.mode, [mode]]);
  if (modified !== undefined) groups.push([HAS.times, [modified, modified]]);
  return [groups.reduce((all, [flag]) => all | flag, 0), ...groups.flatMap(([, fields]) => fields)];
}

/** Each packet without its length. One that the stream ends within is dropped. */
export async function* packetsIn(stream: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let part = new Uint8Array(4);
  let [filled, isLength] = [0, true];
  for await (let chunk of stream) {
    while (chunk.length > 0) {
      const piece = chunk.subarray(0, part.length - filled);
      part.set(piece, filled);
      filled += piece.length;
      chunk = chunk.subarray(piece.length);
      if (filled < part.length) break;
      const size = isLength ? viewOf(part).getUint32(0) : 4;
      if (!isLength) yield part;
      else if (size < 5 || size > MAX_PACKET_SIZE) {
        throw new TahoeError("malformed", `a packet of ${size} bytes is outside the limits`);
      }
      [part, filled, isLength] = [new Uint8Array(size), 0, !isLength];
    }
  }
}

export class PacketReader {
  readonly type: number;
  #rest: Uint8Array;

  constructor(packet: Uint8Array) {
    this.type = packet[0];
    this.#rest = packet.subarray(1);
  }

  uint32(): number {
    return viewOf(this.#take(4)).getUint32(0);
  }

  /** Inexact above 2^53, which is beyond every limit. */
  uint64(): number {
    return this.uint32() * 2 ** 32 + this.uint32();
  }

  bytes(): Uint8Array {
    return this.#take(this.uint32());
  }

  text(): string {
    return strictTextOf(this.bytes(), "a text in the request");
  }

  attributes(): Attributes {
    const flags = this.uint32();
    const size = flags & HAS.size ? this.uint64() : undefined;
    if (flags & HAS.owner) this.#take(8);
    const mode = flags & HAS.mode ? this.uint32() : undefined;
    const modified = flags & HAS.times ? viewOf(this.#take(8)).getUint32(4) : undefined;
    for (let left = flags & HAS.extensions ? 2 * this.uint32() : 0; left > 0; left--) this.bytes();
    return { size, mode, modified };
  }

  #take(length: number): Uint8Array {
    if (length > this.#rest.length) throw new TahoeError("malformed", "the request is cut short");
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }
}

function uint32(value: number): Uint8Array {
  return Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value);
}
