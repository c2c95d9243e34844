// Messages on their way out. They pass through one buffer, so that small ones share a TLS record and
// the stream never holds a caller's bytes.

import { totalLength, writeAll } from "../../base/bytes.ts";
import type { ByteStream } from "../net/stream.ts";
import { Queue } from "./queue.ts";

const BUFFER_SIZE = 64 * 1024;

export class QueuedMessage {
  /** What has not been sent yet, last first. */
  parts: Uint8Array[];

  constructor(parts: Uint8Array[], readonly onSent?: () => void) {
    this.parts = parts.reverse();
  }

  /** Copies whatever is unsent, so that its owner can have its buffers back. */
  detach(): void {
    this.parts = this.parts.map((part) => new Uint8Array(part));
  }
}

export class Outbox {
  readonly #stream: ByteStream;
  readonly #onFailure: (error: unknown) => void;
  readonly #queue = new Queue<QueuedMessage>();
  #buffer?: Uint8Array;
  #isBusy = false;
  #isClosed = false;
  #unsentSize = 0;

  /** `greeting` goes first, in a write of its own: Python refuses much behind it in one record. */
  constructor(stream: ByteStream, onFailure: (error: unknown) => void, greeting?: Uint8Array) {
    this.#stream = stream;
    this.#onFailure = onFailure;
    if (greeting) this.#start(writeAll(stream, greeting));
  }

  get unsentSize(): number {
    return this.#unsentSize;
  }

  send(parts: Uint8Array[], onSent?: () => void): QueuedMessage {
    if (this.#isClosed) return new QueuedMessage([]);
    const queued = new QueuedMessage(parts, onSent);
    this.#unsentSize += totalLength(parts);
    this.#queue.push(queued);
    if (!this.#isBusy) this.#start(Promise.resolve());
    return queued;
  }

  close(): void {
    this.#isClosed = true;
    while (this.#queue.length > 0) this.#queue.shift()!.parts = [];
  }

  #start(after: Promise<void>): void {
    this.#isBusy = true;
    after.then(() => this.#drain()).catch(this.#onFailure);
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) await writeAll(this.#stream, this.#fill());
    this.#isBusy = false;
  }

  #fill(): Uint8Array {
    const buffer = this.#buffer ??= new Uint8Array(BUFFER_SIZE);
    let filled = 0;
    while (filled < buffer.length && this.#queue.length > 0) {
      const { parts, onSent } = this.#queue.peek()!;
      const part = parts.pop()!;
      const piece = part.subarray(0, buffer.length - filled);
      buffer.set(piece, filled);
      filled += piece.length;
      this.#unsentSize -= piece.length;
      if (piece.length < part.length) parts.push(part.subarray(piece.length));
      if (parts.length > 0) continue;
      this.#queue.shift();
      onSent?.();
    }
    return buffer.subarray(0, filled);
  }
}
