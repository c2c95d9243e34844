// One file's ciphertext on the helper's disk. Each chunk follows a hash of itself and its place, so
// nothing has to be synced: whatever a crash or the disk did to a chunk, it is fetched again.

import { createHash } from "node:crypto";
import { concat, equalBytes, writeAll } from "../../../base/bytes.ts";
import { segmentCountOf, segmentLengthOf, type Shape } from "../../../core/chk/shape.ts";
import { TahoeError } from "../../../base/errors.ts";
import { HASH_SIZE, type StorageIndex } from "../../../core/keys.ts";
import { CHUNK_SIZE } from "./limits.ts";

const RECORD_SIZE = HASH_SIZE + CHUNK_SIZE;

export class StagedFile implements Disposable {
  readonly chunkCount: number;
  readonly #file: Deno.FsFile;
  readonly #storageIndex: StorageIndex;
  readonly #shape: Shape;
  readonly #record = new Uint8Array(RECORD_SIZE);

  private constructor(file: Deno.FsFile, storageIndex: StorageIndex, shape: Shape) {
    this.chunkCount = Math.ceil(shape.size / CHUNK_SIZE);
    this.#file = file;
    this.#storageIndex = storageIndex;
    this.#shape = shape;
  }

  static async open(path: string, storageIndex: StorageIndex, shape: Shape): Promise<StagedFile> {
    const file = await Deno.open(path, { read: true, write: true, create: true, mode: 0o600 });
    return new StagedFile(file, storageIndex, shape);
  }

  lengthOf(chunk: number): number {
    return Math.min(CHUNK_SIZE, this.#shape.size - chunk * CHUNK_SIZE);
  }

  /** Undefined if it is missing or damaged. The bytes last until the next read. */
  async read(chunk: number): Promise<Uint8Array | undefined> {
    const record = this.#record.subarray(0, HASH_SIZE + this.lengthOf(chunk));
    await this.#file.seek(chunk * RECORD_SIZE, Deno.SeekMode.Start);
    for (let filled = 0; filled < record.length;) {
      const count = await this.#file.read(record.subarray(filled));
      if (!count) return undefined;
      filled += count;
    }
    const bytes = record.subarray(HASH_SIZE);
    const isIntact = equalBytes(record.subarray(0, HASH_SIZE), this.#hashOf(chunk, bytes));
    return isIntact ? bytes : undefined;
  }

  async write(chunk: number, bytes: Uint8Array): Promise<void> {
    await this.#file.seek(chunk * RECORD_SIZE, Deno.SeekMode.Start);
    await writeAll(this.#file, concat([this.#hashOf(chunk, bytes), bytes]));
  }

  clear(): Promise<void> {
    return this.#file.truncate(0);
  }

  /** Each in a buffer of its own, and checked once more. */
  async *segments(): AsyncGenerator<Uint8Array> {
    let rest: Uint8Array | undefined;
    let chunk = 0;
    for (let index = 0; index < segmentCountOf(this.#shape); index++) {
      const segment = new Uint8Array(segmentLengthOf(this.#shape, index));
      for (let filled = 0; filled < segment.length;) {
        if (!rest?.length) rest = await this.read(chunk++);
        if (!rest) throw new TahoeError("corrupt", "the helper's disk damaged the ciphertext");
        const part = rest.subarray(0, segment.length - filled);
        segment.set(part, filled);
        filled += part.length;
        rest = rest.subarray(part.length);
      }
      yield segment;
    }
  }

  [Symbol.dispose](): void {
    this.#file.close();
  }

  #hashOf(chunk: number, bytes: Uint8Array): Uint8Array {
    const place = `${this.#storageIndex.toHex()} ${this.#shape.size} ${chunk * CHUNK_SIZE}\n`;
    return createHash("sha256").update(place).update(bytes).digest();
  }
}
