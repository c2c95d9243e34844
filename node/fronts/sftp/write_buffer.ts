// The content of a file that is open for writing: what was written, laid over what it held.
//
// Writes are only ever appended to a spool, wherever they fall in the file, so no key stream is used
// twice. The old content is fetched only where it still shows through.

import { TahoeError } from "../../../base/errors.ts";
import { Spool, type SpoolSpace } from "../../transfers/spool.ts";
import { MAX_EXTENTS, MAX_FILE_SIZE, MAX_HOLE_SIZE } from "./limits.ts";

const CHUNK_SIZE = 2 ** 20;

export interface Readable extends AsyncDisposable {
  readonly size: number;
  /** Of the version that is read. */
  readonly tag?: string;
  /** Fills `into`, which must not reach past `size`. */
  read(offset: number, into: Uint8Array): Promise<void>;
}

/** The file from `start` to `end` is in the spool, `shift` bytes further on. */
interface Extent {
  readonly start: number;
  readonly end: number;
  readonly shift: number;
}

/** One call at a time. */
export class WriteBuffer implements Readable {
  readonly #spool: Spool;
  readonly #old?: Readable;
  /** In order, and none overlaps another. */
  readonly #extents: Extent[] = [];
  /** How much of the old content no truncation has cut off. */
  #oldSize: number;
  #size: number;

  constructor(space: SpoolSpace, old?: Readable) {
    this.#spool = new Spool(space);
    this.#old = old;
    this.#size = this.#oldSize = old?.size ?? 0;
  }

  get size(): number {
    return this.#size;
  }

  /** The span outside which it is still the old version, whose tag this is, unless that was cut. */
  get change():
    | { readonly start: number; readonly end: number; readonly oldTag: string }
    | undefined {
    const [old, first, last] = [this.#old, this.#extents[0], this.#extents.at(-1)];
    if (old?.tag === undefined || this.#oldSize < old.size || !last) return undefined;
    const end = this.#size > old.size ? this.#size : last.end;
    return { start: Math.min(first.start, old.size), end, oldTag: old.tag };
  }

  async write(start: number, bytes: Uint8Array): Promise<void> {
    if (bytes.length === 0) return;
    const [end, shift] = [start + bytes.length, this.#spool.size - start];
    checkSize(end);
    if (this.#extents.length >= MAX_EXTENTS) {
      throw new TahoeError("too-large", `the file was written in over ${MAX_EXTENTS} pieces`);
    }
    await this.#spool.append(bytes);
    const index = this.#clear(start, end);
    const before = this.#extents[index - 1];
    if (before?.end === start && before.shift === shift) {
      this.#extents[index - 1] = { ...before, end };
    } else this.#extents.splice(index, 0, { start, end, shift });
    this.#size = Math.max(this.#size, end);
  }

  resize(size: number): void {
    checkSize(size);
    this.#clear(size, Infinity);
    this.#oldSize = Math.min(this.#oldSize, size);
    this.#size = size;
  }

  async read(offset: number, into: Uint8Array): Promise<void> {
    let index = this.#firstEndingAfter(offset);
    while (into.length > 0) {
      const { start = Infinity, end = 0, shift = 0 } = this.#extents[index] ?? {};
      let piece: Uint8Array;
      if (start <= offset) {
        await this.#spool.read(offset + shift, piece = into.subarray(0, end - offset));
        index++;
      } else if (offset < this.#oldSize) {
        piece = into.subarray(0, Math.min(start, this.#oldSize) - offset);
        await this.#old!.read(offset, piece);
      } else piece = into.subarray(0, start - offset).fill(0);
      offset += piece.length;
      into = into.subarray(piece.length);
    }
  }

  /** By default all of it. A chunk is valid until the next is asked for. */
  async *chunks(start = 0, end = this.#size): AsyncGenerator<Uint8Array> {
    if (this.#size - this.#oldSize - this.#spool.size > MAX_HOLE_SIZE) {
      const limit = `${MAX_HOLE_SIZE / 2 ** 30} GiB`;
      throw new TahoeError("too-large", `over ${limit} of the file was never written`);
    }
    const buffer = new Uint8Array(Math.min(CHUNK_SIZE, end - start));
    for (let offset = start; offset < end; offset += buffer.length) {
      const chunk = buffer.subarray(0, end - offset);
      await this.read(offset, chunk);
      yield chunk;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#spool[Symbol.asyncDispose]();
    await this.#old?.[Symbol.asyncDispose]();
  }

  /** Forgets what was written from `start` to `end`, and gives the index of the gap. */
  #clear(start: number, end: number): number {
    const first = this.#firstEndingAfter(start);
    let last = first;
    while (this.#extents[last]?.start < end) last++;
    if (last === first) return first;
    const [head, tail] = [this.#extents[first], this.#extents[last - 1]];
    const before = head.start < start ? [{ ...head, end: start }] : [];
    const after = tail.end > end ? [{ ...tail, start: end }] : [];
    this.#extents.splice(first, last - first, ...before, ...after);
    return first + before.length;
  }

  #firstEndingAfter(offset: number): number {
    let [low, high] = [0, this.#extents.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#extents[middle].end > offset) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

function checkSize(size: number): void {
  if (size <= MAX_FILE_SIZE) return;
  throw new TahoeError("too-large", `a file can hold at most ${MAX_FILE_SIZE / 2 ** 40} TiB`);
}
