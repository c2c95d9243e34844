// Goes through a snapshot and a local tree side by side, with many files under way at once.

import { onAbort } from "../../../base/cancel.ts";
import { fileFailure, isDiskFull, isKind, messageOf, systemCodeOf } from "../../../base/errors.ts";
import { Limiter } from "../../../base/limiter.ts";
import type { LocalFiles } from "../../../base/system/local/files.ts";
import { MAX_SMALL_FILE_SIZE } from "../../tree/small_files.ts";
import type { Tree } from "../../tree/tree.ts";
import type { OnProgress } from "../progress.ts";
import { Contents, Unreadable } from "./contents.ts";
import { type Item, SnapshotReader, type Totals } from "./snapshot_reader.ts";
import type { Source } from "./source.ts";

/** What is under way. A file counts for its content, up to that of a small one, and `FILE_WEIGHT`. */
const WINDOW = 24 << 20;
const FILE_WEIGHT = 32 << 10;
/** One that waits for its files holds a descriptor open. */
const DIRECTORY_WEIGHT = 128 << 10;

/** Something could not be read, written or compared. The rest goes on. */
export interface Problem {
  /** The names from the top, as in base/byte_names.ts. */
  readonly path: readonly string[];
  readonly reason: string;
  /** The gateway could not get it from the servers. */
  readonly isUnavailable?: boolean;
}

export interface TraversalRequest {
  readonly tree: Tree;
  readonly source: Source;
  /** The absolute path of the local directory, as in base/byte_names.ts. */
  readonly directory: string;
  /** Patterns for `pathMatcher`. With none, everything is chosen. */
  readonly include?: readonly string[];
  /** By default, this machine's. */
  readonly files?: LocalFiles;
  readonly signal?: AbortSignal;
  readonly onProblem?: (problem: Problem) => void;
  readonly onProgress?: OnProgress;
}

/** A `Folder` is a local directory that is being visited. */
export interface Visitor<Folder extends Disposable> {
  /** Undefined to pass over what is in it. The top has no parent. */
  enter(parent: Folder | undefined, item: Item, isThere: boolean): Promise<Folder | undefined>;
  namesIn(folder: Folder): Promise<readonly string[]>;
  /** A local name that the snapshot lacks. These come first. */
  extra(folder: Folder, path: readonly string[]): Promise<void>;
  /** Whatever is not a directory. `advance` takes the bytes that have been dealt with. */
  file(folder: Folder, item: Item, isThere: boolean, advance: Advance): Promise<void>;
  /** Once all below it is done. */
  leave?(folder: Folder): Promise<void>;
}

export type Advance = (bytes: number) => void;

export class Traversal implements Disposable {
  readonly reader: SnapshotReader;
  readonly contents: Contents;
  readonly signal: AbortSignal;
  problems = 0;
  readonly #request: TraversalRequest;
  readonly #ended = new AbortController();
  readonly #link: Disposable;
  readonly #window = new Limiter(WINDOW);
  readonly #done: Totals = { files: 0, bytes: 0 };
  #totals: Totals = this.#done;
  #stage = "";

  constructor(request: TraversalRequest) {
    const { tree, source, include = [], signal } = this.#request = request;
    signal?.throwIfAborted();
    this.signal = this.#ended.signal;
    this.#link = onAbort(signal, () => this.#ended.abort(signal!.reason));
    this.reader = new SnapshotReader(tree, source, include, this.signal);
    this.contents = new Contents(tree, this.signal);
  }

  async survey(onFile?: (item: Item) => unknown): Promise<void> {
    this.#totals = await this.reader.survey((item, { files }) => {
      this.#request.onProgress?.({ stage: "listing files", files, bytes: 0 });
      return onFile?.(item);
    });
  }

  /** After `survey`. Whether or not it fails, nothing is under way when it ends. */
  async run<Folder extends Disposable>(stage: string, visitor: Visitor<Folder>): Promise<void> {
    this.#stage = stage;
    this.#advance(0, 0);
    const running = new Set<Promise<void>>();
    await this.#visit(visitor, undefined, this.reader.top, true, running);
    await Promise.all(running);
    this.signal.throwIfAborted();
  }

  report(path: readonly string[], reason: string, isUnavailable = false): void {
    this.problems++;
    this.#request.onProblem?.({ path, reason, isUnavailable });
  }

  [Symbol.dispose](): void {
    this.#link[Symbol.dispose]();
    this.#ended.abort();
  }

  /** Resolves when all in `item` has been started. What is still to finish joins `siblings`. */
  async #visit<Folder extends Disposable>(
    visitor: Visitor<Folder>,
    parent: Folder | undefined,
    item: Item,
    isThere: boolean,
    siblings: Set<Promise<void>>,
  ): Promise<void> {
    const listing = await this.#attempt(item.path, () => this.reader.list(item));
    const folder = listing && await this.#attempt(item.path, () => {
      return visitor.enter(parent, item, isThere);
    });
    if (!listing || !folder) return;
    const running = new Set<Promise<void>>();
    const isListed = await this.#attempt(item.path, async () => {
      const present = new Set(await visitor.namesIn(folder));
      for (const name of present) {
        const path = [...item.path, name];
        if (!listing.names.has(name)) await this.#attempt(path, () => visitor.extra(folder, path));
      }
      for (const child of listing.items) {
        this.signal.throwIfAborted();
        const isThere = present.has(child.name);
        if (/^\.{0,2}$|[/\0]/.test(child.name)) {
          this.report(child.path, "no file can have this name");
        } else if (child.saved.kind === "directory") {
          await this.#visit(visitor, folder, child, isThere, running);
        } else {
          const weight = FILE_WEIGHT + Math.min(child.saved.size ?? 0, MAX_SMALL_FILE_SIZE);
          await this.#start(running, weight, () => this.#file(visitor, folder, child, isThere));
        }
      }
      return true;
    });
    await this.#start(siblings, DIRECTORY_WEIGHT, async () => {
      using _ = folder;
      await Promise.all(running);
      if (isListed) await this.#attempt(item.path, async () => await visitor.leave?.(folder));
    });
  }

  async #file<Folder extends Disposable>(
    visitor: Visitor<Folder>,
    folder: Folder,
    item: Item,
    isThere: boolean,
  ): Promise<void> {
    let left = item.saved.size ?? 0;
    const advance: Advance = (bytes) => {
      this.#advance(0, Math.min(bytes, left));
      left -= Math.min(bytes, left);
    };
    await this.#attempt(item.path, () => visitor.file(folder, item, isThere, advance));
    this.#advance(1, left);
  }

  /** Waits for room, and not for the task. */
  async #start(
    running: Set<Promise<void>>,
    size: number,
    task: () => Promise<void>,
  ): Promise<void> {
    const release = this.#window.tryAcquire({ size }) ?? await this.#window.acquire({ size });
    const ended = task().catch((error) => this.#ended.abort(error)).then(() => {
      running.delete(ended);
      release();
    });
    running.add(ended);
  }

  /** A failure that is about this path alone is a problem. Any other ends the traversal. */
  async #attempt<Result>(
    path: readonly string[],
    task: () => Promise<Result>,
  ): Promise<Result | undefined> {
    try {
      if (!this.signal.aborted) return await task();
    } catch (error) {
      if (this.signal.aborted) return;
      if (isDiskFull(error)) {
        this.#ended.abort(fileFailure("write", error, "make room, and run it again to go on"));
      } else if (error instanceof Unreadable || systemCodeOf(error)) {
        this.report(path, messageOf(error), isKind(error, "unreachable", "unrecoverable"));
      } else this.#ended.abort(error);
    }
  }

  #advance(files: number, bytes: number): void {
    this.#request.onProgress?.({
      stage: this.#stage,
      files: this.#done.files += files,
      bytes: this.#done.bytes += bytes,
      totalFiles: this.#totals.files,
      totalBytes: this.#totals.bytes,
    });
  }
}
