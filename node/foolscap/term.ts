// A message as a tree: what Banana reads and writes, and what schemas turn into values.

/** Numbers are safe integers, and bigints the other integers. Python's `str` is a sequence. */
export type Term = number | bigint | Uint8Array | Float | Sequence;

export class Float {
  constructor(readonly value: number) {}
}

export class Sequence {
  constructor(readonly type: string, readonly items: Term[] = []) {}
}

/** What a message may take, as the parser counts it. */
export interface Bounds {
  /** The longest string. */
  readonly maxTokenSize: number;
  /** All strings, and `TOKEN_COST` for each token. */
  readonly maxSize: number;
}

export function isSequence(term: Term | undefined, type: string): term is Sequence {
  return term instanceof Sequence && term.type === type;
}

export function integerTerm(value: bigint): Term {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}
