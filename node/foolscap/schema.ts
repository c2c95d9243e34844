// Codecs between Python's values and ours. Each also bounds what a peer may send in its place.

import { textOf, utf8 } from "../../base/bytes.ts";
import { any } from "./any.ts";
import {
  type AnySchema,
  type Claim,
  decodeFields,
  encodeField,
  expected,
  type Fields,
  type Interface,
  itemsOf,
  pairsOf,
  type Received,
  type ReceivedFields,
  type Remote,
  type Schema,
  type Sent,
  type SentFields,
  sequenceBounds,
  tokenBounds,
} from "./codec.ts";
import { Violation } from "./errors.ts";
import { MAX_SMALL_TOKEN_SIZE } from "./limits.ts";
import { Local, LocalTerm } from "./remote.ts";
import * as scalars from "./scalars.ts";
import { isSequence, Sequence, type Term } from "./term.ts";

export { Tuple, type Value } from "./any.ts";
export type { Sent } from "./codec.ts";
export { defineInterface } from "./interface.ts";

const NAME = tokenBounds(MAX_SMALL_TOKEN_SIZE);

/** `None`, or absent from a call or a record. */
function optional<In, Out>(
  inner: Schema<In, Out>,
): Schema<In | undefined, Out | undefined> & { isOptional: true } {
  return {
    ...inner,
    isOptional: true,
    decode: (term, claim) => isSequence(term, "none") ? undefined : inner.decode(term, claim),
    encode: (value) => value === undefined ? new Sequence("none") : inner.encode(value),
  };
}

function list<In, Out>(item: Schema<In, Out>, max: number): Schema<In[], readonly Out[]> {
  return {
    ...sequenceBounds([item], max),
    decode: (term, claim) => itemsOf(term, "list", max).map((each) => item.decode(each, claim)),
    encode(values): Term {
      if (!Array.isArray(values) || values.length > max) throw expected(`a list of at most ${max}`);
      return new Sequence("list", values.map((each) => item.encode(each)));
    },
  };
}

function tuple<const Items extends readonly AnySchema[]>(...items: Items): Schema<
  { -readonly [K in keyof Items]: Received<Items[K]> },
  { readonly [K in keyof Items]: Sent<Items[K]> }
> {
  const check = <Item>(values: readonly Item[]): readonly Item[] => {
    if (Array.isArray(values) && values.length === items.length) return values;
    throw expected(`a tuple of ${items.length}`);
  };
  return {
    ...sequenceBounds(items),
    decode: (term, claim) =>
      check(itemsOf(term, "tuple")).map((each, i) => items[i].decode(each, claim)) as never,
    encode: (values) =>
      new Sequence("tuple", check(values).map((each, i) => items[i].encode(each as never))),
  };
}

function set<In, Out>(item: Schema<In, Out>, max: number): Schema<Set<In>, ReadonlySet<Out>> {
  return {
    ...sequenceBounds([item], max),
    decode(term, claim): Set<In> {
      const type = isSequence(term, "immutable-set") ? "immutable-set" : "set";
      return new Set(itemsOf(term, type, max).map((each) => item.decode(each, claim)));
    },
    encode(values): Term {
      if (!(values instanceof Set) || values.size > max) throw expected(`a set of at most ${max}`);
      return new Sequence("set", [...values].map((each) => item.encode(each)));
    },
  };
}

function dict<KeyIn, KeyOut, In, Out>(
  key: Schema<KeyIn, KeyOut>,
  value: Schema<In, Out>,
  max: number,
): Schema<Map<KeyIn, In>, ReadonlyMap<KeyOut, Out>> {
  return {
    ...sequenceBounds([key, value], max),
    decode(term, claim): Map<KeyIn, In> {
      const pairs = pairsOf(itemsOf(term, "dict", 2 * max));
      const map = new Map(pairs.map(([k, v]) => [key.decode(k, claim), value.decode(v, claim)]));
      if (map.size < pairs.length) throw expected("each key once");
      return map;
    },
    encode(map): Term {
      if (!(map instanceof Map) || map.size > max) throw expected(`a dict of at most ${max}`);
      return new Sequence("dict", [...map].flatMap(([k, v]) => [key.encode(k), value.encode(v)]));
    },
  };
}

/**
 * A dict with known keys, sent as bytes and received as bytes or text. Other keys are ignored, and
 * an optional field that is undefined is left out.
 */
function record<F extends Fields>(fields: F): Schema<ReceivedFields<F>, SentFields<F>> {
  return {
    ...sequenceBounds([...Object.values(fields), any]),
    decode: (term, claim) => decodeFields(fields, byName(itemsOf(term, "dict")), claim),
    encode(values): Term {
      if (typeof values !== "object" || values === null) throw expected("a record");
      const names = Object.keys(fields).filter((name) =>
        !fields[name].isOptional || (values as Record<string, unknown>)[name] !== undefined
      );
      return new Sequence("dict", namedTerms(fields, names, values));
    },
  };
}

/** Python's `RemoteCopy`. Every field is sent, an undefined one as `None`. */
function copyable<F extends Fields>(
  typeName: string,
  fields: F,
): Schema<ReceivedFields<F>, SentFields<F>> {
  return {
    ...sequenceBounds([...Object.values(fields), any]),
    decode(term, claim): ReceivedFields<F> {
      const [name, ...state] = itemsOf(term, "copyable");
      if (nameOf(name) !== typeName) throw expected(`a copy of ${typeName}`);
      return decodeFields(fields, byName(state), claim);
    },
    encode(values): Term {
      if (typeof values !== "object" || values === null) throw expected("a record");
      const state = namedTerms(fields, Object.keys(fields), values);
      return new Sequence("copyable", [utf8(typeName), ...state]);
    },
  };
}

/** The first that fits. */
function choice<const Options extends readonly AnySchema[]>(
  ...options: Options
): Schema<Received<Options[number]>, Sent<Options[number]>> {
  const first = <Result>(attempt: (option: AnySchema) => Result): Result => {
    for (const option of options) {
      try {
        return attempt(option);
      } catch (error) {
        if (!(error instanceof Violation)) throw error;
      }
    }
    throw expected("one of the declared choices");
  };
  return {
    maxTokenSize: Math.max(...options.map((option) => option.maxTokenSize)),
    maxSize: Math.max(...options.map((option) => option.maxSize)),
    decode: (term, claim) => first((option) => option.decode(term, claim)) as never,
    encode: (value) => first((option) => option.encode(value as never)),
  };
}

function reference<I extends Interface>(iface: I): Schema<Remote<I>, Local<I>> {
  return {
    ...sequenceBounds([scalars.int, NAME, NAME]),
    decode(term: Term, claim: Claim): Remote<I> {
      if (isSequence(term, "their-reference")) {
        throw new Violation("references to a third party are refused");
      }
      if (!isSequence(term, "my-reference")) throw expected("a reference to the sender's object");
      return claim(term, iface);
    },
    encode(local): Term {
      if (!(local instanceof Local)) throw expected("a local object");
      return new LocalTerm(local as Local<never>);
    },
  };
}

function namedTerms(fields: Fields, names: readonly string[], values: object): Term[] {
  return names.flatMap((name) => [utf8(name), encodeField(fields, name, values)]);
}

function byName(items: readonly Term[]): Map<string, Term> {
  const terms = new Map<string, Term>();
  for (const [key, value] of pairsOf(items)) {
    const name = nameOf(key);
    if (name === undefined) continue;
    if (terms.has(name)) throw expected("each key once");
    terms.set(name, value);
  }
  return terms;
}

function nameOf(key: Term | undefined): string | undefined {
  const name = isSequence(key, "unicode") ? key.items[0] : key;
  return name instanceof Uint8Array ? textOf(name) : undefined;
}

export const schema = {
  ...scalars,
  any,
  optional,
  list,
  tuple,
  set,
  dict,
  record,
  copyable,
  choice,
  reference,
};
