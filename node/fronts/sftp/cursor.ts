// Serves many small reads from one download, as long as they are roughly in order.

import { discard } from "../../../base/bytes.ts";
import { isKind, TahoeError } from "../../../base/errors.ts";
import type { OpenFile } from "../../tree/tree.ts";

/** Clients keep many reads in flight, and some send them this far out of order. */
const SLACK = 2 * 2 ** 20;

export class Cursor implements AsyncDisposable {
  readonly size: number;
  readonly tag?: string;
  readonly #file: OpenFile;
  readonly #signal: AbortSignal;
  #download?: AsyncGenerator<Uint8Array>;
  /** The latest chunks of the download. They cover `#start` to `#end`. */
  #chunks: Uint8Array[] = [];
  #start = 0;
  #end = 0;
  /** The reads that were in flight behind a failed one would each fail as slowly. */
  #loss?: { readonly offset: number; readonly error: unknown };

  constructor(file: OpenFile, signal: AbortSignal) {
    this.size = file.size;
    this.tag = file.tag;
    this.#file = file;
    this.#signal = signal;
  }

  /** Fills `into`, which must not reach past `size`. One call at a time. */
  async read(offset: number, into: Uint8Array): Promise<void> {
    const loss = this.#loss;
    if (loss && offset > loss.offset && offset < loss.offset + SLACK) throw loss.error;
    this.#loss = undefined;
    if (!this.#download || offset < this.#start || offset > this.#end + SLACK) {
      await this[Symbol.asyncDispose]();
      // The first read to arrive may not be the first of its batch.
      const start = this.#start = this.#end = offset < SLACK ? 0 : offset;
      this.#download = this.#file.read({ offset: start, size: this.size - start }, this.#signal);
    }
    try {
      while (this.#end < offset + into.length) await this.#advance();
    } catch (error) {
      if (isKind(error, "unrecoverable")) this.#loss = { offset, error };
      await this[Symbol.asyncDispose]();
      throw error;
    }
    let at = this.#start;
    for (const chunk of this.#chunks) {
      const [from, to] = [Math.max(offset, at), Math.min(offset + into.length, at + chunk.length)];
      if (from < to) into.set(chunk.subarray(from - at, to - at), from - offset);
      at += chunk.length;
    }
    while (this.#chunks.length > 0 && this.#start + this.#chunks[0].length <= offset - SLACK) {
      this.#start += this.#chunks[0].length;
      discard(this.#chunks.shift()!);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const download = this.#download;
    this.#download = undefined;
    this.#chunks = [];
    await download?.return(undefined);
  }

  async #advance(): Promise<void> {
    const { done, value } = await this.#download!.next();
    if (done) throw new TahoeError("io", "the download ended early");
    this.#chunks.push(value);
    this.#end += value.length;
    // Lets the download finish, so that it is not recorded as cancelled.
    if (this.#end === this.size) await this.#download!.next();
  }
}
