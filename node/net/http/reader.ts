// Cuts a stream into HTTP messages. Bodies go from the stream straight into the caller's buffer.

import { concat } from "../../../base/bytes.ts";
import type { TahoeError } from "../../../base/errors.ts";
import { MAX_HEAD_SIZE, SMALL_BUFFER_SIZE } from "../limits.ts";
import { badHttp, BadMessage, type Framing } from "./head.ts";

const CR = 0x0d;
const LF = 0x0a;
/** What is read past a line has to be copied again, so little is read at a time. */
const LINE_READ_SIZE = 2048;
const CHUNK_LINE = /^([0-9a-fA-F]{1,12})(?:;[\t -~]*)?$/;

interface Source {
  /** Null at the end. It may stop short of `least` bytes, which only saves calls. */
  read(into: Uint8Array, least?: number): Promise<number | null>;
}

export class MessageReader {
  readonly #source: Source;
  readonly #buffer = new Uint8Array(MAX_HEAD_SIZE);
  #start = 0;
  #end = 0;

  constructor(source: Source) {
    this.#source = source;
  }

  get isEmpty(): boolean {
    return this.#start === this.#end;
  }

  /** Waits for a byte. False if the stream ends first. */
  async hasMore(): Promise<boolean> {
    return !this.isEmpty || await this.#fill();
  }

  /** The lines up to an empty one, which a peer that `checkFirst` refuses might never send. */
  async readLines(checkFirst?: (line: string) => void): Promise<string[]> {
    const lines = [];
    for (let size = 0;;) {
      const line = this.#takeLine() ?? await this.readLine();
      if ((size += line.length + 2) > MAX_HEAD_SIZE) throw headTooLarge();
      if (lines.length === 0) checkFirst?.(line);
      if (line === "") return lines;
      lines.push(line);
    }
  }

  async readLine(): Promise<string> {
    while (true) {
      const line = this.#takeLine();
      if (line !== undefined) return line;
      if (!await this.#fill()) throw cutShort();
    }
  }

  read(into: Uint8Array, least?: number): number | Promise<number | null> {
    if (this.isEmpty) return this.#source.read(into, least);
    const count = Math.min(into.length, this.#end - this.#start);
    into.set(this.#buffer.subarray(this.#start, this.#start += count));
    return count;
  }

  #takeLine(): string | undefined {
    const buffer = this.#buffer;
    for (let at = this.#start; at < this.#end; at++) {
      if (buffer[at] !== LF) continue;
      if (at === this.#start || buffer[at - 1] !== CR) throw badHttp("a line does not end in CRLF");
      // Latin-1, without `node:buffer`, which would slow the start of every file command.
      const line: string = Reflect.apply(
        String.fromCharCode,
        null,
        buffer.subarray(this.#start, at - 1),
      );
      this.#start = at + 1;
      return line;
    }
  }

  async #fill(): Promise<boolean> {
    this.#buffer.copyWithin(0, this.#start, this.#end);
    this.#end -= this.#start;
    this.#start = 0;
    if (this.#end === this.#buffer.length) throw headTooLarge();
    const room = this.#buffer.subarray(this.#end, this.#end + LINE_READ_SIZE);
    const count = await this.#source.read(room);
    this.#end += count ?? 0;
    return count !== null;
  }
}

export class Body {
  /** Undefined unless the sender declared it. */
  readonly length?: number;
  readonly #reader: MessageReader;
  readonly #framing: Framing;
  /** Of the whole body, or of the current chunk. */
  #remaining: number;
  #state: "fresh" | "started" | "done" | "broken";

  constructor(reader: MessageReader, framing: Framing) {
    this.#reader = reader;
    this.#framing = framing;
    if (typeof framing === "number") this.length = framing;
    this.#remaining = this.length ?? (framing === "close" ? Infinity : 0);
    this.#state = framing === 0 ? "done" : "fresh";
  }

  get isDone(): boolean {
    return this.#state === "done";
  }

  /** Returns the part of `into` that was filled, which is below `least` only at the body's end. */
  async read(into: Uint8Array, least = into.length): Promise<Uint8Array> {
    if (this.#state === "broken") throw cutShort();
    let filled = 0;
    try {
      const isCounted = typeof this.#framing === "number";
      while (filled < least && (isCounted ? this.#remaining > 0 : await this.hasMore())) {
        const room = into.subarray(filled, filled + this.#remaining);
        const count = await this.#reader.read(room, Math.min(room.length, least - filled));
        if (count === null) throw cutShort();
        filled += count;
        this.#remaining -= count;
        if (this.#remaining === 0 && this.length !== undefined) this.#state = "done";
      }
    } catch (error) {
      this.#state = "broken";
      throw error;
    }
    return into.subarray(0, filled);
  }

  async hasMore(): Promise<boolean> {
    if (this.#state === "broken") throw cutShort();
    if (this.#state === "done") return false;
    if (this.#framing === "close" && !await this.#reader.hasMore()) this.#state = "done";
    else if (this.#remaining === 0) await this.#nextChunk();
    return !this.isDone;
  }

  /** What is left, as it arrives. Each piece is valid until the next is asked for. */
  async *pieces(bufferSize: number): AsyncGenerator<Uint8Array> {
    const buffer = new Uint8Array(Math.min(bufferSize, this.length ?? Infinity));
    for (let piece; !this.isDone && (piece = await this.read(buffer, 1)).length > 0;) yield piece;
  }

  /** The whole body. `onBytes` hears of each piece as it arrives, and may throw. */
  async readAll(limit: number, onBytes?: (count: number) => void): Promise<Uint8Array> {
    if ((this.length ?? 0) > limit) throw bodyTooLarge(limit);
    const whole = this.length === undefined ? undefined : new Uint8Array(this.length);
    const pieces = [];
    for (let size = 0; await this.hasMore();) {
      const room = whole?.subarray(size, size + 16 * SMALL_BUFFER_SIZE) ??
        new Uint8Array(Math.min(this.#remaining + size, SMALL_BUFFER_SIZE));
      const piece = await this.read(room);
      if ((size += piece.length) > limit) throw bodyTooLarge(limit);
      onBytes?.(piece.length);
      pieces.push(piece);
    }
    return whole ?? concat(pieces);
  }

  /** Reads and drops the rest, unless that is more than `limit`. True if it reached the end. */
  async skip(limit: number): Promise<boolean> {
    if (this.isDone) return true;
    if (this.#state === "broken") return false;
    if (this.length !== undefined && this.#remaining > limit) return false;
    const scratch = new Uint8Array(SMALL_BUFFER_SIZE);
    while (limit >= 0 && !this.isDone) limit -= (await this.read(scratch)).length;
    return this.isDone;
  }

  async #nextChunk(): Promise<void> {
    const isFirst = this.#state === "fresh";
    this.#state = "broken";
    if (!isFirst && await this.#reader.readLine() !== "") throw badHttp("a chunk is too long");
    const match = CHUNK_LINE.exec(await this.#reader.readLine());
    if (!match) throw badHttp("the size of a chunk is not a number");
    this.#remaining = parseInt(match[1], 16);
    if (this.#remaining === 0) await this.#reader.readLines();
    this.#state = this.#remaining === 0 ? "done" : "started";
  }
}

function cutShort(): TahoeError {
  return new BadMessage("unreachable", "the peer hung up in the middle of a message");
}

function headTooLarge(): TahoeError {
  return new BadMessage("too-large", `an HTTP head is longer than ${MAX_HEAD_SIZE} bytes`);
}

function bodyTooLarge(limit: number): TahoeError {
  return new BadMessage("too-large", `an HTTP body is longer than ${limit} bytes`);
}
