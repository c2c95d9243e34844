// Reads the bytes that a file had when it was opened. It may grow meanwhile, as a log does.

import { createHash } from "node:crypto";
import type { Clock } from "../../../base/clock.ts";
import type { LocalDirectory, LocalFile, Span, Status } from "../../../base/system/local/files.ts";
import { MAX_HOLES, type Saved } from "../format.ts";
import { type FileState, hadSettled } from "./cache.ts";
import { pathIn } from "./scan.ts";
import { Unsavable } from "./tally.ts";

const PIECE_BYTES = 512 * 1024;
/** What a file of /sys claims to hold. One of /proc claims nothing. */
const PAGE_BYTES = 4096;

export class Reading implements Disposable {
  readonly #file: LocalFile;
  readonly state: FileState & { readonly status: Status };
  readonly holes: Saved["holes"];
  /** Of the latest pass, once that has ended. */
  size = 0;
  sha256 = "";
  /** Why it broke off. Whoever takes the pieces may put that into other words. */
  fault?: unknown;

  private constructor(file: LocalFile, state: Reading["state"], holes: Saved["holes"]) {
    this.#file = file;
    this.state = state;
    this.holes = holes;
  }

  static async open(
    directory: LocalDirectory,
    name: string,
    { clock, hasXattrs }: { readonly clock: Clock; readonly hasXattrs: boolean },
  ): Promise<Reading> {
    using opened = new DisposableStack();
    const file = opened.use(await directory.openFile(name));
    const [seenAt, status] = [clock.now() / 1000, await file.status()];
    if (status.kind !== "file") throw new Unsavable("it is no longer a regular file");
    const holes = mayHaveHoles(status, hasXattrs) ? await holesOf(file, status.size) : undefined;
    opened.move();
    return new Reading(file, { path: pathIn(directory, name), status, seenAt }, holes);
  }

  /** Undefined for the files of /proc and /sys, which take no blocks, and whose sizes mean nothing. */
  get length(): number | undefined {
    const { size, allocated } = this.state.status;
    return allocated === 0 && !this.holes && size % PAGE_BYTES === 0 && size <= PAGE_BYTES
      ? undefined
      : size;
  }

  async *pieces(signal: AbortSignal, onRead?: (bytes: number) => void): AsyncGenerator<Uint8Array> {
    const [hash, end] = [createHash("sha256"), this.length ?? Infinity];
    const buffer = new Uint8Array(Math.min(PIECE_BYTES, this.length ?? PAGE_BYTES));
    const holes = this.holes === "many" ? [] : [...this.holes ?? []];
    let at = 0;
    while (at < end) {
      signal.throwIfAborted();
      const piece = buffer.subarray(0, Math.min(buffer.length, end - at));
      while (holes.length > 0 && endOf(holes[0]) <= at) holes.shift();
      // A piece with any data is read in one go, holes and all.
      const isHole = holes.length > 0 && holes[0].offset <= at &&
        at + piece.length <= endOf(holes[0]);
      const count = isHole ? piece.fill(0).length : await this.#read(piece, at);
      if (count === 0) break;
      hash.update(piece.subarray(0, count));
      yield piece.subarray(0, count);
      at += count;
      onRead?.(count);
    }
    [this.size, this.sha256] = [at, hash.digest("hex")];
  }

  /** A pass for `size` and `sha256` alone. */
  async hash(signal: AbortSignal, onRead?: (bytes: number) => void): Promise<void> {
    for await (const _ of this.pieces(signal, onRead));
  }

  /** After a pass: fails unless what it read is what the file still begins with. */
  async requireUnchanged(signal: AbortSignal): Promise<void> {
    const [before, after] = [this.state.status, await this.#file.status()];
    const isStill = after.size === before.size && after.mtime === before.mtime &&
      after.ctime === before.ctime;
    if (this.length === undefined || (isStill && hadSettled(this.state))) return;
    // What was a hole may have been written to.
    const again = new Reading(this.#file, this.state, this.holes && "many");
    await again.hash(signal);
    if (again.sha256 !== this.sha256) throw changed();
  }

  [Symbol.dispose](): void {
    this.#file[Symbol.dispose]();
  }

  async #read(piece: Uint8Array, at: number): Promise<number> {
    try {
      const count = await this.#file.read(piece, at);
      if (count === 0 && this.length !== undefined) throw changed();
      return count;
    } catch (error) {
      throw this.fault = error;
    }
  }
}

/** A block for xattrs can make up for a hole. */
export function mayHaveHoles({ size, allocated }: Status, hasXattrs: boolean): boolean {
  return allocated < size || (hasXattrs && size > 0);
}

async function holesOf(file: LocalFile, size: number): Promise<Saved["holes"]> {
  const holes: Span[] = [];
  for (let hole, at = 0; at < size && (hole = await file.nextHole(at, size)); at = endOf(hole)) {
    if (holes.push(hole) > MAX_HOLES) return "many";
  }
  return holes.length > 0 ? holes : undefined;
}

function endOf({ offset, size }: Span): number {
  return offset + size;
}

function changed(): Unsavable {
  return new Unsavable("it changed while being read");
}
