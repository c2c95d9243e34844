// The bytes of one share on one server. Nothing read through here has been checked yet.

import { TahoeError } from "../../base/errors.ts";

export type Fetch = (offset: number, into: Uint8Array, signal: AbortSignal) => Promise<Uint8Array>;

interface Guess {
  readonly offset: number;
  readonly size: number;
  readonly bytes: Promise<Uint8Array>;
}

export class ShareBytes {
  readonly #fetch: Fetch;
  readonly #lifetime: AbortSignal;
  readonly #guesses: Guess[] = [];

  constructor(fetch: Fetch, lifetime: AbortSignal) {
    this.#fetch = fetch;
    this.#lifetime = lifetime;
  }

  /** Starts to fetch a span that later reads will probably fall in, to save them a round trip. */
  guess(offset: number, size: number): void {
    if (this.#guessCovering(offset, size)) return;
    const bytes = this.#fetch(offset, new Uint8Array(size), this.#lifetime);
    bytes.catch(() => {}); // The reads that depend on it report the failure.
    this.remember(offset, size, bytes);
  }

  /** `bytes` is the answer to a read of that span. */
  remember(offset: number, size: number, bytes: Promise<Uint8Array>): void {
    this.#guesses.push({ offset, size, bytes });
  }

  /** Reads a byte `count` times at once, which leaves that many connections to the server open. */
  warmUp(count: number): void {
    for (let i = 0; i < count; i++) {
      this.#fetch(0, new Uint8Array(1), this.#lifetime).catch(() => {});
    }
  }

  /** Short only at the end of the share. */
  async readSome(offset: number, size: number): Promise<Uint8Array> {
    const guess = this.#guessCovering(offset, size);
    if (!guess) return await this.#fetch(offset, new Uint8Array(size), this.#lifetime);
    return (await guess.bytes).subarray(offset - guess.offset, offset - guess.offset + size);
  }

  async read(offset: number, size: number): Promise<Uint8Array> {
    return whole(await this.readSome(offset, size), size);
  }

  async readInto(offset: number, into: Uint8Array, signal: AbortSignal): Promise<void> {
    if (this.#guessCovering(offset, into.length)) into.set(await this.read(offset, into.length));
    else whole(await this.#fetch(offset, into, signal), into.length);
  }

  #guessCovering(offset: number, size: number): Guess | undefined {
    return this.#guesses.find((guess) =>
      offset >= guess.offset && offset + size <= guess.offset + guess.size
    );
  }
}

function whole(bytes: Uint8Array, size: number): Uint8Array {
  if (bytes.length < size) throw new TahoeError("corrupt", "it is cut short");
  return bytes;
}
