// The ciphertext of an MDMF version that is too large to hold, which is gone through several times.

import { discard } from "../../../base/bytes.ts";
import { type Clock, settlesWithin } from "../../../base/clock.ts";
import { applyCipher, Cipher } from "../../../core/aes.ts";
import { blockLengthOf, segmentLengthOf, type Shape } from "../../../core/chk/shape.ts";
import { dataKeyOf } from "../../../core/hashes.ts";
import { KEY_SIZE, type ReadKey } from "../../../core/keys.ts";
import { SALT_SIZE } from "../../../core/mutable/layout.ts";
import type { Source, Spool } from "../../transfers/spool.ts";
import type { Context } from "../context.ts";
import { type Fetching, fetchSegments } from "./retrieve.ts";
import { batchLengthOf, type Run } from "./runs.ts";

/** How many batches one share may be ahead of another, so that each is made once for both. */
const MAX_LEAD = 3;
const MAX_BATCHES_KEPT = 8;
/** A share that keeps the others waiting for longer is left behind. */
const MAX_WAIT_MILLISECONDS = 1000;

export interface Segment {
  readonly salt: Uint8Array;
  readonly ciphertext: Uint8Array;
}

/** Gives the same bytes every time, in a buffer that is the caller's own. */
export type Segments = (segment: number) => Promise<Segment>;

/** `plaintext` starts at segment `first`. The salts are the key stream of a key used for nothing else. */
export function encrypting(
  { randomBytes }: Context,
  readKey: ReadKey,
  shape: Shape,
  plaintext: Source,
  first = 0,
): Segments {
  const saltKey = randomBytes(KEY_SIZE);
  return async (segment) => {
    const salt = applyCipher(saltKey, new Uint8Array(SALT_SIZE), segment * SALT_SIZE);
    const bytes = new Uint8Array(segmentLengthOf(shape, segment));
    await plaintext.read((segment - first) * shape.segmentSize, bytes);
    const ciphertext = await new Cipher(dataKeyOf(salt, readKey)).apply(bytes);
    discard(bytes);
    return { salt, ciphertext };
  };
}

/** Fetches `runs` of a stored version into an empty spool. No key is needed. */
export async function copySegments(
  context: Context,
  fetching: Fetching,
  runs: readonly Run[],
  spool: Spool,
): Promise<Segments> {
  const { shape } = fetching.holding.version;
  for (const run of runs) {
    for await (const { salt, ciphertext } of fetchSegments(context, fetching, run, (one) => one)) {
      await spool.append(salt);
      await spool.append(ciphertext);
      discard(ciphertext);
    }
  }
  return async (segment) => {
    const before = runs.map(({ first, end }) => Math.max(0, Math.min(end, segment) - first));
    const bytes = new Uint8Array(SALT_SIZE + shape.needed * blockLengthOf(shape, segment));
    await spool.read(before.reduce((a, b) => a + b) * (SALT_SIZE + shape.segmentSize), bytes);
    return { salt: bytes.subarray(0, SALT_SIZE), ciphertext: bytes.subarray(SALT_SIZE) };
  };
}

interface Batch {
  readonly segments: Promise<Segment[]>;
  users: number;
}

/** Its readers keep in step. One that stalls or starts late has its segments made again. */
export class SegmentCache implements Disposable {
  /** Segments in a batch. */
  readonly batchLength: number;
  readonly #segments: Segments;
  /** The least recently used is first. */
  readonly #batches = new Map<string, Batch>();
  readonly #clock: Clock;
  readonly #readers = new Set<{ at: number }>();
  #moved = Promise.withResolvers<void>();

  constructor(shape: Shape, segments: Segments, clock: Clock) {
    this.#clock = clock;
    this.batchLength = batchLengthOf(shape);
    this.#segments = segments;
  }

  /** Yields what `use` makes of each batch of `run`. The segments are valid only within the call. */
  async *map<Result>(
    { first, end }: Run,
    use: (segments: readonly Segment[], first: number) => Result,
  ): AsyncGenerator<Result> {
    const reader = { at: first };
    this.#readers.add(reader);
    try {
      for (let at = first; at < end; reader.at = at += this.batchLength) {
        await this.#keepInStep(at);
        const batch = this.#batchAt(at, end);
        batch.users++;
        if (at + this.batchLength < end) this.#batchAt(at + this.batchLength, end);
        yield await batch.segments.then((all) => use(all, at)).finally(() => batch.users--);
      }
    } finally {
      this.#readers.delete(reader);
      this.#wakeReaders();
    }
  }

  [Symbol.dispose](): void {
    this.#trim(0);
  }

  async #keepInStep(at: number): Promise<void> {
    this.#wakeReaders();
    const last = at - MAX_LEAD * this.batchLength;
    const deadline = this.#clock.monotonic() + MAX_WAIT_MILLISECONDS;
    while (this.#readers.values().some((other) => other.at === last)) {
      const left = deadline - this.#clock.monotonic();
      if (left <= 0) return;
      await settlesWithin(this.#clock, left, this.#moved.promise);
    }
  }

  #wakeReaders(): void {
    this.#moved.resolve();
    this.#moved = Promise.withResolvers();
  }

  #batchAt(first: number, end: number): Batch {
    const length = Math.min(this.batchLength, end - first);
    const key = `${first}+${length}`;
    const batch = this.#batches.get(key) ?? {
      segments: Promise.all(Array.from({ length }, (_, i) => this.#segments(first + i))),
      users: 0,
    };
    batch.segments.catch(() => {}); // Its readers report the failure.
    this.#batches.delete(key);
    this.#trim(MAX_BATCHES_KEPT - 1);
    this.#batches.set(key, batch);
    return batch;
  }

  #trim(count: number): void {
    for (const [key, { segments, users }] of this.#batches) {
      if (this.#batches.size <= count) return;
      if (users > 0) continue;
      this.#batches.delete(key);
      segments.then((all) => all.forEach(({ ciphertext }) => discard(ciphertext)), () => {});
    }
  }
}
