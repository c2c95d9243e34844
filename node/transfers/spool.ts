// A file's key depends on all of its content, so an upload is read twice and must be kept meanwhile.
// It stays in memory while there is room. What goes to disk is encrypted under a throwaway key.

import { join } from "node:path";
import { Cipher } from "../../core/aes.ts";
import { BufferPool } from "../../base/buffer_pool.ts";
import { discard, randomBytes, writeAll } from "../../base/bytes.ts";
import type { Clock } from "../../base/clock.ts";
import { isDiskFull, messageOf, TahoeError } from "../../base/errors.ts";
import { KEY_SIZE } from "../../core/keys.ts";
import { Turns } from "../../base/turns.ts";

const PAGE_SIZE = 2 ** 20;
/** Small files should not each pin a whole page. */
const FIRST_PAGE_SIZE = 16 * 1024;
/** What a spool keeps in memory when all pages are taken. */
const LEAN_PAGE_SIZE = 128 * 1024;
/** For all spools together. */
export const SPOOL_BUDGET: number = 72 * PAGE_SIZE;

/** With more at once, nearly all that they hold goes to disk anyway, so pages would only be waste. */
const CROWD = 24;

/** Bytes that can be read at any offset, any number of times. */
export interface Source {
  readonly size: number;
  /** Fills `into`, which must not reach past `size`. */
  read(offset: number, into: Uint8Array): Promise<void>;
}

export class SpoolSpace {
  readonly directory: string;
  readonly pages: BufferPool;
  /** The spools that have outgrown their first page. */
  readonly large: Set<Spool> = new Set();

  constructor(directory: string, clock: Clock, budget: number = SPOOL_BUDGET) {
    this.directory = directory;
    this.pages = new BufferPool(budget, clock);
  }

  get hasRoomForPage(): boolean {
    return this.large.size <= CROWD && this.pages.hasRoomFor(PAGE_SIZE);
  }
}

export class Spool implements Source, AsyncDisposable {
  readonly #space: SpoolSpace;
  /** The start of the content. The file continues it, and `#tail` continues the file. */
  readonly #pages: Uint8Array[] = [];
  #file?: SecretFile;
  #tail: Uint8Array = new Uint8Array(FIRST_PAGE_SIZE);
  #tailLength = 0;
  #size = 0;

  constructor(space: SpoolSpace) {
    this.#space = space;
  }

  get size(): number {
    return this.#size;
  }

  /** One call at a time. */
  async append(bytes: Uint8Array): Promise<void> {
    while (bytes.length > 0) {
      if (this.#tailLength === this.#tail.length) await this.#makeRoom();
      const piece = bytes.subarray(0, this.#tail.length - this.#tailLength);
      this.#tail.set(piece, this.#tailLength);
      this.#tailLength += piece.length;
      this.#size += piece.length;
      bytes = bytes.subarray(piece.length);
    }
  }

  async read(offset: number, into: Uint8Array): Promise<void> {
    if (offset + into.length > this.#size) throw new RangeError("read past the end of a spool");
    const fileStart = this.#pages.length * PAGE_SIZE;
    const tailStart = this.#size - this.#tailLength;
    while (into.length > 0) {
      let piece: Uint8Array;
      if (offset >= fileStart && offset < tailStart) {
        piece = into.subarray(0, tailStart - offset);
        await this.#file!.read(offset - fileStart, piece);
      } else {
        const rest = offset < fileStart
          ? this.#pages[Math.floor(offset / PAGE_SIZE)].subarray(offset % PAGE_SIZE)
          : this.#tail.subarray(offset - tailStart);
        piece = rest.subarray(0, into.length);
        if (piece.length === 0) throw new Error("a spool was read after its end of life");
        into.set(piece);
      }
      offset += piece.length;
      into = into.subarray(piece.length);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#space.large.delete(this);
    for (const page of [...this.#pages, this.#tail]) this.#space.pages.give(page);
    await this.#file?.close();
  }

  async #makeRoom(): Promise<void> {
    this.#space.large.add(this);
    const { pages, directory, hasRoomForPage } = this.#space;
    if (this.#tail.length === FIRST_PAGE_SIZE) {
      const page = pages.take(hasRoomForPage ? PAGE_SIZE : LEAN_PAGE_SIZE);
      page.set(this.#tail);
      this.#tail = page;
      return;
    }
    if (!this.#file && this.#tail.length === PAGE_SIZE && hasRoomForPage) {
      this.#pages.push(this.#tail);
      this.#tail = pages.take(PAGE_SIZE);
    } else {
      try {
        this.#file ??= await SecretFile.create(directory);
        await this.#file.append(this.#tail);
      } catch (cause) {
        const kind = isDiskFull(cause) ? "no-space" : "io";
        throw new TahoeError(kind, `the gateway cannot buffer the file: ${messageOf(cause)}`, {
          hint: "it needs room for the whole file in its [node] tempdir",
          cause,
        });
      }
    }
    this.#tailLength = 0;
  }
}

/** A file that only this process can read, and that is gone when the process is. */
class SecretFile {
  readonly #cipher = new Cipher(randomBytes(KEY_SIZE));
  readonly #turns = new Turns();
  readonly #file: Deno.FsFile;
  #size = 0;

  private constructor(file: Deno.FsFile) {
    this.#file = file;
  }

  static async create(directory: string): Promise<SecretFile> {
    await Deno.mkdir(directory, { recursive: true, mode: 0o700 });
    const path = join(directory, `spool-${randomBytes(8).toHex()}`);
    const file = await Deno.open(path, { read: true, write: true, createNew: true, mode: 0o600 });
    await Deno.remove(path).catch(() => {});
    return new SecretFile(file);
  }

  async append(bytes: Uint8Array): Promise<void> {
    const encrypted = await this.#cipher.apply(bytes, this.#size);
    await this.#turns.take(() => {
      this.#file.seekSync(this.#size, Deno.SeekMode.Start);
      return writeAll(this.#file, encrypted);
    });
    this.#size += bytes.length;
    discard(encrypted);
  }

  async read(offset: number, into: Uint8Array): Promise<void> {
    await this.#turns.take(async () => {
      this.#file.seekSync(offset, Deno.SeekMode.Start);
      for (let filled = 0; filled < into.length;) {
        const count = await this.#file.read(into.subarray(filled));
        if (!count) throw new TahoeError("io", "the gateway's buffered copy was cut short");
        filled += count;
      }
    });
    const plain = await this.#cipher.apply(into, offset);
    into.set(plain);
    discard(plain);
  }

  close(): Promise<void> {
    return this.#turns.take(() => this.#file.close());
  }
}
