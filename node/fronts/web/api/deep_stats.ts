// What a walk has met so far: Python's statistics, and the directories that it could not read.

import { isMutable } from "../../../../core/caps.ts";
import { TahoeError } from "../../../../base/errors.ts";
import type { Found } from "../../../tree/walk.ts";
import { MAX_LISTED_FAILURES } from "../http/limits.ts";

export class DeepStats {
  /** The first of them. */
  readonly failures: { path: string[]; error: string }[] = [];
  #failureCount = 0;
  readonly #filesByBucket: number[] = [];
  readonly #figures = {
    "count-immutable-files": 0,
    "count-mutable-files": 0,
    "count-literal-files": 0,
    "count-files": 0,
    "count-directories": 0,
    "count-unknown": 0,
    "size-immutable-files": 0,
    "size-literal-files": 0,
    "size-directories": 0,
    "largest-directory": 0,
    "largest-directory-children": 0,
    "largest-immutable-file": 0,
  };

  add(found: Found): void {
    const [{ target }, figures] = [found, this.#figures];
    if (target.format === "unknown") return void figures["count-unknown"]++;
    if (target.isDirectory) return this.#addDirectory(found);
    figures["count-files"]++;
    if (isMutable(target)) return void figures["count-mutable-files"]++;
    const size = target.format === "LIT" ? target.data.length : target.size;
    const sort = target.format === "LIT" ? "literal" : "immutable";
    figures[`count-${sort}-files`]++;
    figures[`size-${sort}-files`] += size;
    if (sort === "immutable") this.#raise("largest-immutable-file", size);
    let bucket = 0;
    while (topOf(bucket) < size) bucket++;
    this.#filesByBucket[bucket] = (this.#filesByBucket[bucket] ?? 0) + 1;
  }

  /** What is stored, before encoding. Mutable files are not asked for their sizes. */
  get size(): number {
    return this.#figures["size-immutable-files"] + this.#figures["size-directories"];
  }

  toJSON(): Record<string, unknown> {
    const histogram = this.#filesByBucket.flatMap((count, bucket) => [
      [bucket === 0 ? 0 : topOf(bucket - 1) + 1, topOf(bucket), count],
    ]);
    return { "api-version": 1, ...this.#figures, "size-files-histogram": histogram };
  }

  /** Fails if part of the tree was out of reach, so that nobody takes the rest for the whole. */
  requireComplete(hint?: string): void {
    if (this.#failureCount === 0) return;
    const [{ path, error }] = this.failures;
    const others = this.#failureCount > 1 ? ` and ${this.#failureCount - 1} more` : "";
    const where = `could not read the directory ${JSON.stringify(path.join("/") || ".")}${others}`;
    throw new TahoeError("unrecoverable", `${where}: ${error}`, { hint });
  }

  #addDirectory({ path, listing, directorySize = 0, error }: Found): void {
    this.#figures["count-directories"]++;
    this.#figures["size-directories"] += directorySize;
    this.#raise("largest-directory", directorySize);
    this.#raise("largest-directory-children", [...listing ?? []].length);
    if (error && this.#failureCount++ < MAX_LISTED_FAILURES) {
      this.failures.push({ path, error: error.message });
    }
  }

  #raise(
    name: `largest-${"directory" | "directory-children" | "immutable-file"}`,
    to: number,
  ): void {
    this.#figures[name] = Math.max(this.#figures[name], to);
  }
}

/** 0, 3, 10, 31, 100, 316 and so on. */
function topOf(bucket: number): number {
  return bucket === 0 ? 0 : Math.floor(Math.sqrt(10) ** bucket);
}
