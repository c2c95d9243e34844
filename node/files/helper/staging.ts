// The helper's folder: room for ciphertext, and the removal of what no one came back for.

import { statfs } from "node:fs/promises";
import { join } from "node:path";
import { toBase32 } from "../../../core/base32.ts";
import { TahoeError, unlessMissing } from "../../../base/errors.ts";
import type { StorageIndex } from "../../../core/keys.ts";
import { ABANDONED_MILLISECONDS, MIN_FREE_SPACE } from "./limits.ts";

const INCOMING = "CHK_incoming";
/** Only Python's helper writes here. What it left is never resumed, as it cannot be checked. */
const ENCODING = "CHK_encoding";

export interface StagedEntry {
  readonly path: string;
  readonly size: number;
  readonly changedAt: number;
}

export class Staging {
  readonly #directory: string;
  readonly #reservedSpace: number;
  /** The full size of each file that is in use, by its path. */
  readonly #claims = new Map<string, number>();

  constructor(directory: string, reservedSpace: number) {
    this.#directory = directory;
    this.#reservedSpace = Math.max(reservedSpace, MIN_FREE_SPACE);
  }

  /** The suffix keeps Python's helper from taking the file for bare ciphertext. */
  pathOf(storageIndex: StorageIndex): string {
    return join(this.#directory, INCOMING, `${toBase32(storageIndex)}.chunks`);
  }

  /** Fails as `no-space` unless this file and all the others in use can grow to their full size. */
  async claim(path: string, size: number): Promise<Disposable> {
    this.#claims.set(path, size);
    try {
      await Deno.mkdir(join(this.#directory, INCOMING), { recursive: true });
      let owed = 0;
      for (const [path, size] of [...this.#claims]) {
        owed += Math.max(0, size - ((await entryAt(path))?.size ?? 0));
      }
      const { bavail, bsize } = await statfs(this.#directory);
      if (bavail * bsize - owed < this.#reservedSpace) {
        throw new TahoeError("no-space", "the helper has no room on its disk for this file");
      }
    } catch (error) {
      this.#claims.delete(path);
      throw error;
    }
    return { [Symbol.dispose]: () => void this.#claims.delete(path) };
  }

  async list(): Promise<StagedEntry[]> {
    const entries: StagedEntry[] = [];
    for (const folder of [INCOMING, ENCODING].map((name) => join(this.#directory, name))) {
      const names = await Array.fromAsync(Deno.readDir(folder)).catch(unlessMissing) ?? [];
      for (const { name } of names.filter(({ isFile }) => isFile)) {
        const entry = await entryAt(join(folder, name));
        if (entry) entries.push(entry);
      }
    }
    return entries;
  }

  async remove(path: string): Promise<void> {
    await Deno.remove(path).catch(unlessMissing);
  }

  async sweep(now: number): Promise<void> {
    for (const { path, changedAt } of await this.list()) {
      if (now - changedAt > ABANDONED_MILLISECONDS && !this.#claims.has(path)) {
        await this.remove(path);
      }
    }
  }
}

async function entryAt(path: string): Promise<StagedEntry | undefined> {
  const info = await Deno.stat(path).catch(unlessMissing);
  return info && { path, size: info.size, changedAt: info.mtime?.getTime() ?? 0 };
}
