// Over Foolscap an immutable share is read through an object. Those of recent files are kept.

import type { StorageIndex } from "../../../core/keys.ts";
import type { Remote } from "../../foolscap/codec.ts";
import type { BUCKET_READER } from "./interfaces.ts";

const MAX_FILES = 256;

type Reader = Remote<typeof BUCKET_READER>;

interface Entry {
  readonly readers: Promise<ReadonlyMap<number, Reader>>;
  /** The cache itself counts as one. */
  holders: number;
}

export class Readers {
  readonly #fetch: (storageIndex: StorageIndex) => Promise<ReadonlyMap<number, Reader>>;
  readonly #entries = new Map<string, Entry>();

  constructor(fetch: (storageIndex: StorageIndex) => Promise<ReadonlyMap<number, Reader>>) {
    this.#fetch = fetch;
  }

  /** Always asks the server. */
  async list(storageIndex: StorageIndex): Promise<number[]> {
    return [...(await this.#refresh(storageIndex).readers).keys()];
  }

  /** Undefined if the server has no such share. */
  async use<Result>(
    storageIndex: StorageIndex,
    shareNumber: number,
    task: (reader: Reader) => Promise<Result>,
  ): Promise<Result | undefined> {
    const kept = this.#entries.get(storageIndex.toHex());
    for (const isFresh of kept ? [false, true] : [true]) {
      const entry = isFresh ? this.#refresh(storageIndex) : kept!;
      entry.holders++;
      try {
        const readers = isFresh ? entry.readers : entry.readers.catch(() => undefined);
        const reader = (await readers)?.get(shareNumber);
        if (reader) return await task(reader);
      } finally {
        letGo(entry);
      }
    }
  }

  clear(): void {
    for (const key of [...this.#entries.keys()]) this.#evict(key);
  }

  #refresh(storageIndex: StorageIndex): Entry {
    const key = storageIndex.toHex();
    this.#evict(key);
    const entry = { readers: this.#fetch(storageIndex), holders: 1 };
    this.#entries.set(key, entry);
    if (this.#entries.size > MAX_FILES) this.#evict(this.#entries.keys().next().value!);
    return entry;
  }

  #evict(key: string): void {
    const entry = this.#entries.get(key);
    if (entry && this.#entries.delete(key)) letGo(entry);
  }
}

function letGo(entry: Entry): void {
  if (--entry.holders > 0) return;
  entry.readers.then((readers) => readers.forEach((reader) => reader.release()), () => {});
}
