// The methods that may be called on an object, and how a call's arguments travel.

import { textOf } from "../../base/bytes.ts";
import {
  type Claim,
  decodeFields,
  encodeField,
  type Interface,
  itemsOf,
  type Method,
  type Methods,
  pairsOf,
} from "./codec.ts";
import { Violation } from "./errors.ts";
import { Sequence, type Term } from "./term.ts";

export function defineInterface<M extends Methods>(name: string, methods: M): Interface<M> {
  return { name, methods };
}

export function methodOf({ methods }: Interface, name: string): Method | undefined {
  return Object.hasOwn(methods, name) ? methods[name] : undefined;
}

export function encodeArguments({ args }: Method, values: object): Term {
  const terms = Object.keys(args).map((name) => encodeField(args, name, values));
  return new Sequence("arguments", [terms.length, ...terms]);
}

export function decodeArguments({ args }: Method, term: Term, claim: Claim): object {
  const names = Object.keys(args);
  const [count, ...rest] = itemsOf(term, "arguments");
  if (typeof count !== "number" || count < 0 || count > Math.min(names.length, rest.length)) {
    throw new Violation(`the method takes ${names.length} arguments`);
  }
  const terms = new Map(rest.slice(0, count).map((value, i) => [names[i], value]));
  for (const [key, value] of pairsOf(rest.slice(count))) {
    const name = key instanceof Uint8Array ? textOf(key) : "";
    if (!names.includes(name)) throw new Violation("the method has no argument of that name");
    if (terms.has(name)) throw new Violation(`${name} is given twice`);
    terms.set(name, value);
  }
  return decodeFields(args, terms, claim);
}
