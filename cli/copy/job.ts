// One run of `cp`: moves single files, and keeps count of what was done and what was left out.

import type { Input } from "../places/input_file.ts";
import { failedTo } from "../../base/failure.ts";
import { quoted } from "../../base/quoting.ts";
import { inTurnIfLarge } from "./at_once.ts";
import { FileFault } from "./file_fault.ts";
import { Meter } from "./meter.ts";
import { type Skip, type SourceFile, Sources } from "./sources.ts";
import type { Tree } from "../../node/tree/tree.ts";

interface JobOptions {
  readonly quiet: boolean;
  readonly verbose: boolean;
  readonly capsOnly: boolean;
}

type Store<Result> = (content: Input) => Promise<Result>;

export class Job implements Disposable {
  readonly tree: Tree;
  readonly sources: Sources;
  readonly meter: Meter;
  readonly #options: JobOptions;
  failures = 0;

  constructor(tree: Tree, options: JobOptions) {
    this.tree = tree;
    this.sources = new Sources(tree, this.skip);
    this.meter = new Meter(options.quiet || options.verbose);
    this.#options = options;
  }

  readonly skip: Skip = (path, reason, harmless) => {
    if (!harmless) this.failures++;
    this.meter.warn(`WARNING: cannot copy ${quoted(path)}: ${reason}`);
  };

  move<Result>(file: SourceFile, store: Store<Result>, signal?: AbortSignal): Promise<Result> {
    return inTurnIfLarge(file.size, async () => {
      signal?.throwIfAborted();
      using counted = this.meter.file(file.size);
      using content = await this.sources.open(file, { capOnly: this.#options.capsOnly, signal });
      const result = await store({ length: content.length, pieces: counted.count(content.pieces) });
      if (this.#options.verbose) console.error(`copied ${quoted(file.path)}`);
      return result;
    });
  }

  /** For one of many files: a fault of its own is reported, and gives undefined. */
  moveOrSkip<Result>(
    file: SourceFile,
    store: Store<Result>,
    signal: AbortSignal,
  ): Promise<Result | undefined> {
    return this.move(file, store, signal).catch((error) => {
      signal.throwIfAborted();
      if (!(error instanceof FileFault)) failedTo(`copy ${quoted(file.path)}`)(error);
      return void this.skip(file.path, error.message);
    });
  }

  [Symbol.dispose](): void {
    this.meter[Symbol.dispose]();
  }
}
