// Many lines of text, kept outside the heap, which takes several times what it holds.

import { textOf, utf8 } from "../../../base/bytes.ts";

const FIRST_PAGE_BYTES = 2048;
const PAGE_BYTES = 1 << 20;

export class TextList {
  readonly #pages: Uint8Array[] = [];
  /** The page, start and end of each. */
  readonly #places: number[] = [];
  #used = 0;

  /** Returns its number. */
  add(text: string): number {
    const bytes = utf8(text);
    const last = this.#pages.at(-1);
    if (!last || this.#used + bytes.length > last.length) {
      const size = last ? Math.min(2 * last.length, PAGE_BYTES) : FIRST_PAGE_BYTES;
      this.#pages.push(new Uint8Array(Math.max(size, bytes.length)));
      this.#used = 0;
    }
    this.#pages.at(-1)!.set(bytes, this.#used);
    return this.#places.push(this.#pages.length - 1, this.#used, this.#used += bytes.length) / 3 -
      1;
  }

  get(number: number): string {
    const [page, start, end] = this.#places.slice(3 * number, 3 * number + 3);
    return textOf(this.#pages[page].subarray(start, end));
  }

  *[Symbol.iterator](): Generator<string> {
    for (let number = 0; number < this.#places.length / 3; number++) yield this.get(number);
  }
}
