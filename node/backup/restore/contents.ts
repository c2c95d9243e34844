// The content of a snapshot's files. Small ones that are wanted at about the same time are fetched together.

import { isKind, TahoeError } from "../../../base/errors.ts";
import { Limiter } from "../../../base/limiter.ts";
import { rootAt } from "../../tree/locations.ts";
import { isSmallFile } from "../../tree/small_files.ts";
import type { Content, Tree } from "../../tree/tree.ts";

const BATCH_FILES = 128;
/** Each has megabytes on its way, in the gateway. */
const LARGE_FILES_AT_ONCE = 4;
/** Each has a local file open. */
const SMALL_FILES_AT_ONCE = 16;
/** A gateway describes it without asking any server. */
const EMPTY_FILE = rootAt("URI:LIT:");

/** One file or directory cannot be had from the grid, and the others still may. */
export class Unreadable extends TahoeError {}

interface Wanted extends PromiseWithResolvers<Uint8Array> {
  readonly cap: string;
}

export class Contents {
  readonly #tree: Tree;
  readonly #signal: AbortSignal;
  readonly #large = new Limiter(LARGE_FILES_AT_ONCE);
  readonly #small = new Limiter(SMALL_FILES_AT_ONCE);
  #waiting: Wanted[] = [];
  #batches = 0;

  constructor(tree: Tree, signal: AbortSignal) {
    this.#tree = tree;
    this.#signal = signal;
  }

  /** Calls `use` when it is this file's turn. */
  async use<Result>(cap: string, use: (content: Content) => Promise<Result>): Promise<Result> {
    if (!isSmallFile(cap)) return await this.#large.run(() => use(this.#stream(cap)));
    const wanted = { cap, ...Promise.withResolvers<Uint8Array>() };
    const count = this.#waiting.push(wanted);
    if (count === BATCH_FILES || this.#batches === 0) this.#send();
    const bytes = await wanted.promise.catch((error) => blame(this.#tree, error));
    return await this.#small.run(() => use([bytes]));
  }

  async *#stream(cap: string): AsyncGenerator<Uint8Array> {
    const signal = this.#signal;
    try {
      const file = await this.#tree.open(rootAt(cap), { readsAll: true, signal });
      yield* file.read(undefined, signal);
    } catch (error) {
      await blame(this.#tree, error);
    }
  }

  async #send(): Promise<void> {
    const batch = this.#waiting;
    this.#waiting = [];
    this.#batches++;
    try {
      const caps = batch.map(({ cap }) => cap);
      for await (const file of this.#tree.readSmallFiles(caps, { signal: this.#signal })) {
        const { resolve, reject } = batch.shift()!;
        if (file instanceof Uint8Array) resolve(file);
        else reject(file);
      }
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
    if (--this.#batches === 0 && this.#waiting.length > 0) this.#send();
  }
}

/** Throws a failed read as `Unreadable`, unless it is the gateway that has gone. */
export async function blame(tree: Tree, error: unknown): Promise<never> {
  if (!(error instanceof TahoeError)) throw error;
  // A gateway also breaks a download off when it runs out of shares.
  if (isKind(error, "unreachable")) await tree.stat(EMPTY_FILE);
  throw new Unreadable(error.kind, error.message, { hint: error.hint, cause: error });
}
