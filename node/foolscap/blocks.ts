// The blocks of header lines that a connection starts with, before TLS and inside it.

import { textOf, utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import type { ByteStream } from "../net/stream.ts";
import { breach } from "./errors.ts";
import { MAX_BLOCK_SIZE } from "./limits.ts";

export type Block = ReadonlyMap<string, string>;

const BLANK_LINE = [13, 10, 13, 10];

export function formatLines(...lines: string[]): Uint8Array {
  return utf8(`${lines.map((line) => line.replace(/[\r\n]/g, " ")).join("\r\n")}\r\n\r\n`);
}

export function formatBlock(fields: Readonly<Record<string, string>>): Uint8Array {
  return formatLines(...Object.keys(fields).sort().map((key) => `${key}: ${fields[key]}`));
}

export function parseBlock(lines: readonly string[]): Block {
  return new Map(lines.map((line) => {
    const colon = line.indexOf(":");
    if (colon < 0) throw breach("a negotiation line without a colon");
    return [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
  }));
}

export class BlockReader {
  readonly #stream: ByteStream;
  readonly #buffer: Uint8Array;
  #filled = 0;

  constructor(stream: ByteStream, firstBytes?: Uint8Array) {
    this.#stream = stream;
    this.#filled = firstBytes?.length ?? 0;
    this.#buffer = new Uint8Array(Math.max(MAX_BLOCK_SIZE, this.#filled));
    if (firstBytes) this.#buffer.set(firstBytes);
  }

  /** What has been read beyond the last block. */
  get unread(): Uint8Array {
    return this.#buffer.slice(0, this.#filled);
  }

  async lines(): Promise<string[]> {
    const buffer = this.#buffer;
    for (let end = BLANK_LINE.length; end <= MAX_BLOCK_SIZE; end++) {
      while (this.#filled < end) {
        const count = await this.#stream.read(buffer.subarray(this.#filled));
        if (count === null) throw new TahoeError("unreachable", "the peer hung up");
        this.#filled += count;
      }
      const start = end - BLANK_LINE.length;
      if (!BLANK_LINE.every((byte, i) => buffer[start + i] === byte)) continue;
      const lines = textOf(buffer.subarray(0, start)).split("\r\n");
      buffer.copyWithin(0, end, this.#filled);
      this.#filled -= end;
      return lines;
    }
    throw breach("a negotiation block that is too long");
  }
}
