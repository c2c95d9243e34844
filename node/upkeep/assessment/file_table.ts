// A row for each file, in typed arrays: a million files are no work for the garbage collector.

import { textOf, utf8 } from "../../../base/bytes.ts";
import { KEY_SIZE, type StorageIndex } from "../../../core/keys.ts";

/** A row is so many words. The first four are the storage index. */
const ROW_WORDS = 9;
const COLUMNS = { spread: 4, leasedAt: 5, pass: 6, pathStart: 7, pathLength: 8 } as const;
const FIRST_ROWS = 64;

/** The storage index that is being looked for, as words and as bytes. */
const KEY = new Uint32Array(KEY_SIZE / 4);
const KEY_BYTES = new Uint8Array(KEY.buffer);

/** `leasedAt` is in seconds since 1970, and 0 if it is not known. The others are serial numbers. */
export type Column = "spread" | "leasedAt" | "pass";

export class FileTable {
  /** Rows are numbered from 0, in the order that they were added. */
  size = 0;
  #words = new Uint32Array(FIRST_ROWS * ROW_WORDS);
  /** A hash table of row numbers plus one. It is at most half full. */
  #slots = new Uint32Array(2 * FIRST_ROWS);
  #paths = new Uint8Array(0);
  #pathsEnd = 0;

  find(storageIndex: StorageIndex): number | undefined {
    KEY_BYTES.set(storageIndex);
    const entry = this.#slots[this.#slotOf(KEY, 0)];
    return entry === 0 ? undefined : entry - 1;
  }

  /** The file must not have a row yet. */
  add(storageIndex: StorageIndex): number {
    KEY_BYTES.set(storageIndex);
    return this.#append(KEY, 0, KEY.length);
  }

  /** A new table, with no room wasted on paths that were replaced. */
  filter(isKept: (row: number) => boolean): FileTable {
    const table = new FileTable();
    for (let row = 0; row < this.size; row++) {
      if (!isKept(row)) continue;
      const copy = table.#append(this.#words, row * ROW_WORDS, ROW_WORDS);
      table.#storePath(copy, this.#pathBytesAt(row));
    }
    return table;
  }

  get(row: number, column: Column): number {
    return this.#words[row * ROW_WORDS + COLUMNS[column]];
  }

  set(row: number, column: Column, value: number): void {
    this.#words[row * ROW_WORDS + COLUMNS[column]] = value;
  }

  storageIndexAt(row: number): StorageIndex {
    for (let i = 0; i < KEY.length; i++) KEY[i] = this.#words[row * ROW_WORDS + i];
    return KEY_BYTES.slice() as StorageIndex;
  }

  hasPathAt(row: number): boolean {
    return this.#words[row * ROW_WORDS + COLUMNS.pathLength] > 0;
  }

  /** Empty if it is not known. */
  pathAt(row: number): string {
    return this.hasPathAt(row) ? textOf(this.#pathBytesAt(row)) : "";
  }

  setPath(row: number, path: string): void {
    if (path !== this.pathAt(row)) this.#storePath(row, utf8(path));
  }

  #pathBytesAt(row: number): Uint8Array {
    const start = this.#words[row * ROW_WORDS + COLUMNS.pathStart];
    return this.#paths.subarray(start, start + this.#words[row * ROW_WORDS + COLUMNS.pathLength]);
  }

  #storePath(row: number, bytes: Uint8Array): void {
    const end = this.#pathsEnd + bytes.length;
    if (end > this.#paths.length) {
      const larger = new Uint8Array(Math.ceil(1.5 * end));
      larger.set(this.#paths);
      this.#paths = larger;
    }
    this.#paths.set(bytes, this.#pathsEnd);
    this.#words[row * ROW_WORDS + COLUMNS.pathStart] = this.#pathsEnd;
    this.#words[row * ROW_WORDS + COLUMNS.pathLength] = bytes.length;
    this.#pathsEnd = end;
  }

  #append(words: Uint32Array, start: number, count: number): number {
    if (2 * this.size === this.#slots.length) this.#grow();
    for (let i = 0; i < count; i++) this.#words[this.size * ROW_WORDS + i] = words[start + i];
    this.#slots[this.#slotOf(words, start)] = this.size + 1;
    return this.size++;
  }

  /** The slot that has the storage index at `start`, or else the free one that it would take. */
  #slotOf(words: Uint32Array, start: number): number {
    const mask = this.#slots.length - 1;
    // A storage index is a hash already.
    const hash = words[start] ^ words[start + 1] ^ words[start + 2] ^ words[start + 3];
    for (let slot = hash & mask;; slot = (slot + 1) & mask) {
      const other = (this.#slots[slot] - 1) * ROW_WORDS;
      if (other < 0) return slot;
      let equal = 0;
      while (equal < KEY.length && words[start + equal] === this.#words[other + equal]) equal++;
      if (equal === KEY.length) return slot;
    }
  }

  #grow(): void {
    const words = new Uint32Array(2 * this.#words.length);
    words.set(this.#words);
    this.#words = words;
    this.#slots = new Uint32Array(2 * this.#slots.length);
    for (let row = 0; row < this.size; row++) {
      this.#slots[this.#slotOf(words, row * ROW_WORDS)] = row + 1;
    }
  }
}
