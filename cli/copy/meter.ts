// The progress of many files, and messages that share the terminal with it.

import type { Content } from "../../node/tree/tree.ts";
import { type Progress, progressLine, showProgress } from "../terminal/progress.ts";
import type { Totals } from "./tree.ts";

export class Meter implements Disposable {
  readonly #quiet: boolean;
  #progress: Progress;
  #totals: Totals = { files: 0, directories: 0, bytes: 0 };
  #started = 0;
  #files = 0;
  #bytes = 0;

  constructor(quiet: boolean) {
    this.#quiet = quiet;
    this.#progress = showProgress({ quiet });
    this.#progress.waitFor("listing files");
  }

  start(totals: Totals): void {
    this.#totals = totals;
    this.#started = performance.now();
    this.#show();
  }

  /** Counts one file. Its size is counted in full on disposal, however much of it was moved. */
  file(size: number): { count(pieces: Content): Content } & Disposable {
    let left = size;
    const advance = (bytes: number): void => {
      this.#bytes += Math.min(bytes, left);
      left -= Math.min(bytes, left);
      this.#show();
    };
    return {
      async *count(pieces: Content): Content {
        for await (const piece of pieces) {
          yield piece;
          advance(piece.length);
        }
      },
      [Symbol.dispose]: () => {
        this.#files++;
        advance(left);
      },
    };
  }

  warn(line: string): void {
    this.#progress[Symbol.dispose]();
    console.error(line);
    this.#progress = showProgress({ quiet: this.#quiet });
    if (this.#started) this.#show();
    else this.#progress.waitFor("listing files");
  }

  [Symbol.dispose](): void {
    this.#progress[Symbol.dispose]();
  }

  #show(): void {
    const seconds = (performance.now() - this.#started) / 1000;
    const bar = progressLine(this.#bytes, this.#totals.bytes, seconds);
    this.#progress.waitFor(`${this.#files}/${this.#totals.files} files  ${bar}`);
  }
}
