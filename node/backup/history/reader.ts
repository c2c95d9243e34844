// Reads the directories of snapshots, several at once, and counts them.

import { TahoeError } from "../../../base/errors.ts";
import { Limiter } from "../../../base/limiter.ts";
import { rootAt } from "../../tree/locations.ts";
import type { Directory, Options, Tree } from "../../tree/tree.ts";
import type { OnProgress } from "../progress.ts";
import { MAX_DEPTH, MAX_EXPANSION } from "../restore/limits.ts";

export const READS_AT_ONCE = 16;

export interface ReadOptions extends Options {
  readonly onProgress?: OnProgress;
}

/** A directory or a file of which nothing can be said. */
export interface Unreadable {
  /** Its name, unless the fault may be the local disk's. */
  readonly snapshot?: string;
  readonly path: readonly string[];
  readonly error: TahoeError;
}

export class DirectoryReader {
  readonly #tree: Tree;
  readonly #options: ReadOptions;
  readonly #limiter = new Limiter(READS_AT_ONCE);
  readonly #seen = new Set<string>();
  /** In all of `#seen`. */
  #links = 0;
  #read = 0;
  #found = 0;

  constructor(tree: Tree, options: ReadOptions) {
    this.#tree = tree;
    this.#options = options;
  }

  /** For the time left: so many more are going to be read. */
  expect(count: number): void {
    this.#found += count;
  }

  /** `take` runs in the read's turn, so that few whole listings are held at once. */
  read<Result>(
    cap: string,
    take: (directory: Directory) => Result,
    depth: number,
  ): Promise<Result | TahoeError> {
    const { signal, onProgress } = this.#options;
    return this.#limiter.run(async () => {
      signal?.throwIfAborted();
      if (this.#read > MAX_EXPANSION * (this.#links + 1) && this.#seen.has(cap)) {
        throw new TahoeError("too-large", "a snapshot links to the same directories too often");
      }
      try {
        if (depth > MAX_DEPTH) throw new TahoeError("too-large", `it is over ${MAX_DEPTH} deep`);
        const directory = await this.#tree.list(rootAt(cap), { signal });
        if (!this.#seen.has(cap)) this.#links += directory.children.size;
        this.#seen.add(cap);
        return take(directory);
      } catch (error) {
        signal?.throwIfAborted();
        if (error instanceof TahoeError) return error;
        throw error;
      } finally {
        const files = ++this.#read;
        const totalFiles = Math.max(files, this.#found);
        onProgress?.({ stage: "reading directories", files, totalFiles, bytes: 0 });
      }
    });
  }
}
