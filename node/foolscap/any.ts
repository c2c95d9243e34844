// Values whose shape is not declared.

import { type Claim, expected, pairsOf, type Schema } from "./codec.ts";
import { MAX_ANY_SIZE, MAX_DEPTH } from "./limits.ts";
import { bigint, bool, none, text } from "./scalars.ts";
import { Float, Sequence, type Term } from "./term.ts";

/** An array is a Python list, and a whole number an `int`. There are no references or copies. */
export type Value =
  | undefined
  | boolean
  | number
  | bigint
  | string
  | Uint8Array
  | Tuple
  | readonly Value[]
  | ReadonlySet<Value>
  | ReadonlyMap<Value, Value>;

export class Tuple {
  constructor(readonly items: readonly Value[]) {}
}

const TEXT = text(MAX_ANY_SIZE);

export const any: Schema<Value> = {
  maxTokenSize: MAX_ANY_SIZE,
  maxSize: MAX_ANY_SIZE,
  decode,
  encode: (value) => encode(value, 0),
};

function decode(term: Term, claim: Claim): Value {
  if (term instanceof Float) return term.value;
  if (!(term instanceof Sequence)) return term;
  const each = (item: Term): Value => decode(item, claim);
  switch (term.type) {
    case "none":
      return none.decode(term, claim);
    case "boolean":
      return bool.decode(term, claim);
    case "unicode":
      return TEXT.decode(term, claim);
    case "list":
      return term.items.map(each);
    case "tuple":
      return new Tuple(term.items.map(each));
    case "set":
    case "immutable-set":
      return new Set(term.items.map(each));
    case "dict":
      return new Map(pairsOf(term.items).map(([key, value]) => [each(key), each(value)]));
    default:
      throw expected("plain data");
  }
}

function encode(value: Value, depth: number): Term {
  if (depth > MAX_DEPTH) throw expected(`at most ${MAX_DEPTH} levels`);
  const each = (item: Value): Term => encode(item, depth + 1);
  if (value === undefined) return none.encode(value);
  if (typeof value === "boolean") return bool.encode(value);
  if (typeof value === "string") return TEXT.encode(value);
  if (typeof value === "bigint") return bigint.encode(value);
  if (typeof value === "number") return Number.isSafeInteger(value) ? value : new Float(value);
  if (value instanceof Uint8Array) return value;
  if (value instanceof Tuple) return new Sequence("tuple", value.items.map(each));
  if (value instanceof Set) return new Sequence("set", [...value].map(each));
  if (value instanceof Map) return new Sequence("dict", [...value].flat().map(each));
  if (Array.isArray(value)) return new Sequence("list", value.map(each));
  throw expected("plain data");
}
