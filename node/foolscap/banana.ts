// Banana's tokens, and writing them. A token is a number in base 128, low digit first, then a type
// byte with its high bit set, then for some types a body.

import { utf8, viewOf } from "../../base/bytes.ts";
import { Float, Sequence, type Term } from "./term.ts";

export const TOKEN = {
  int: 0x81,
  string: 0x82,
  negative: 0x83,
  float: 0x84,
  longInt: 0x85,
  longNegative: 0x86,
  word: 0x87,
  open: 0x88,
  close: 0x89,
  abort: 0x8a,
  error: 0x8d,
  ping: 0x8e,
  pong: 0x8f,
} as const;

/** By the index that is negotiated. A word's place in its table stands for it. */
export const VOCABULARIES: readonly (readonly string[])[] = [
  [],
  ("none boolean reference dict list tuple set immutable-set unicode set-vocab add-vocab call " +
    "arguments answer error my-reference your-reference their-reference copyable instance module " +
    "class method function attrdict").split(" "),
];

const SHORT_INTEGERS = 2 ** 31;
/** Longer strings are passed on as they are. */
const MAX_COPIED_SIZE = 256;

export function tokenHead(type: number, header: number): number[] {
  const head = [];
  do head.push(header % 128); while ((header = Math.floor(header / 128)) > 0);
  head.push(type);
  return head;
}

export class BananaWriter {
  readonly #vocabulary: readonly string[];
  readonly #itemsOf: (sequence: Sequence) => readonly Term[];
  #opened = 0;
  #parts: Uint8Array[] = [];
  #small: number[] = [];

  constructor(
    vocabulary: readonly string[],
    itemsOf = (sequence: Sequence): readonly Term[] => sequence.items,
  ) {
    this.#vocabulary = vocabulary;
    this.#itemsOf = itemsOf;
  }

  /** The result shares the long strings of `message`. */
  write(message: Term): Uint8Array[] {
    this.#term(message);
    this.#flush();
    return this.#parts.splice(0);
  }

  #term(term: Term): void {
    if (term instanceof Uint8Array) return this.#body(TOKEN.string, term);
    if (term instanceof Sequence) return this.#sequence(term);
    if (term instanceof Float) {
      const body = new Uint8Array(8);
      viewOf(body).setFloat64(0, term.value);
      return void this.#small.push(TOKEN.float, ...body);
    }
    const magnitude = term < 0 ? -term : term;
    if (term >= -SHORT_INTEGERS && term < SHORT_INTEGERS) {
      return this.#head(term < 0 ? TOKEN.negative : TOKEN.int, Number(magnitude));
    }
    const hex = magnitude.toString(16);
    const body = Uint8Array.fromHex(hex.length % 2 ? `0${hex}` : hex);
    this.#body(term < 0 ? TOKEN.longNegative : TOKEN.longInt, body);
  }

  #sequence(sequence: Sequence): void {
    const number = this.#opened++;
    const word = this.#vocabulary.indexOf(sequence.type);
    this.#head(TOKEN.open, number);
    if (word >= 0) this.#head(TOKEN.word, word);
    else this.#body(TOKEN.string, utf8(sequence.type));
    for (const item of this.#itemsOf(sequence)) this.#term(item);
    this.#head(TOKEN.close, number);
  }

  #head(type: number, header: number): void {
    this.#small.push(...tokenHead(type, header));
  }

  #body(type: number, body: Uint8Array): void {
    this.#head(type, body.length);
    if (body.length <= MAX_COPIED_SIZE) return void this.#small.push(...body);
    this.#flush();
    this.#parts.push(body);
  }

  #flush(): void {
    this.#parts.push(Uint8Array.from(this.#small));
    this.#small = [];
  }
}
