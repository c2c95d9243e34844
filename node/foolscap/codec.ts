// What a schema is, and the interfaces and references that are defined in terms of it, as it is in
// terms of them. schema.ts has the schemas themselves.

import type { Location } from "../../core/addresses.ts";
import { Violation } from "./errors.ts";
import { TOKEN_COST } from "./limits.ts";
import { type Bounds, isSequence, type Sequence, type Term } from "./term.ts";

/** Turns a reference in a received message into a `Remote`. */
export type Claim = <I extends Interface>(reference: Sequence, iface: I) => Remote<I>;

/** Both directions throw a `Violation`, which never quotes the value. */
export interface Schema<In, Out = In> extends Bounds {
  readonly decode: (term: Term, claim: Claim) => In;
  readonly encode: (value: Out) => Term;
  /** Whether it may be left out of a call or a record. */
  readonly isOptional?: boolean;
}

export type AnySchema = Schema<unknown, never>;
export type Fields = Readonly<Record<string, AnySchema>>;

export type Received<S> = S extends { decode: (term: Term, claim: Claim) => infer In } ? In : never;
export type Sent<S> = S extends { encode: (value: infer Out) => Term } ? Out : never;

type OptionalNames<F> = { [K in keyof F]: F[K] extends { isOptional: true } ? K : never }[keyof F];
export type ReceivedFields<F> = { -readonly [K in keyof F]: Received<F[K]> };
export type SentFields<F> =
  & { readonly [K in Exclude<keyof F, OptionalNames<F>>]: Sent<F[K]> }
  & { readonly [K in OptionalNames<F>]?: Sent<F[K]> };

export interface Method {
  /** In positional order. */
  readonly args: Fields;
  readonly result: AnySchema;
}

export type Methods = Readonly<Record<string, Method>>;

export interface Interface<M extends Methods = Methods> {
  /** Python checks calls against its own interface of this name, if it has one. */
  readonly name: string;
  readonly methods: M;
}

/** Each reference received is its own `Remote`, to be released on its own. */
export interface Remote<I extends Interface = Interface> {
  /** The hint that was dialled. Undefined if the peer dialled us, or is our own tub. */
  readonly location?: Location;
  /** `host:port` as dialled or accepted, or `loopback` for our own tub. */
  readonly address: string;
  /** Resolves when the connection is lost. It never rejects. */
  readonly lost: Promise<void>;
  /** When the peer was last heard, by the clock's `now`. */
  readonly lastHeard: number;
  /**
   * Fails with a `RemoteError` if the method does, as `unreachable` if the connection is lost, and
   * as `malformed` if a value does not fit its schema. After `signal` the peer may still run the
   * call. Bytes in `args` are not touched once it has settled.
   */
  call<Name extends keyof I["methods"] & string>(
    method: Name,
    args: SentFields<I["methods"][Name]["args"]>,
    signal?: AbortSignal,
  ): Promise<Received<I["methods"][Name]["result"]>>;
  /** Lets the peer forget the object, after the calls made so far. The collector does so too. */
  release(): void;
}

export function expected(what: string): Violation {
  return new Violation(`expected ${what}`);
}

export function itemsOf(term: Term, type: string, max = Infinity): Term[] {
  if (!isSequence(term, type)) throw expected(`a ${type}`);
  if (term.items.length > max) throw expected(`a shorter ${type}`);
  return term.items;
}

export function pairsOf(items: readonly Term[]): [Term, Term][] {
  if (items.length % 2 !== 0) throw expected("a value for each key");
  return Array.from({ length: items.length / 2 }, (_, i) => [items[2 * i], items[2 * i + 1]]);
}

export function tokenBounds(size: number): Bounds {
  return { maxTokenSize: size, maxSize: size + TOKEN_COST };
}

/** For a sequence that holds `parts` up to `times` over. */
export function sequenceBounds(parts: readonly Bounds[], times = 1): Bounds {
  return {
    maxTokenSize: Math.max(0, ...parts.map((part) => part.maxTokenSize)),
    maxSize: TOKEN_COST + (times && times * parts.reduce((sum, part) => sum + part.maxSize, 0)),
  };
}

export function decodeFields<F extends Fields>(
  fields: F,
  terms: ReadonlyMap<string, Term>,
  claim: Claim,
): ReceivedFields<F> {
  const entries = Object.entries(fields).map(([name, field]) => {
    const term = terms.get(name);
    if (term !== undefined) return [name, within(name, () => field.decode(term, claim))];
    if (field.isOptional) return [name, undefined];
    throw new Violation(`${name} is missing`);
  });
  return Object.fromEntries(entries);
}

export function encodeField(fields: Fields, name: string, values: object): Term {
  return within(name, () => fields[name].encode((values as Record<string, never>)[name]));
}

export function within<Result>(place: string, action: () => Result): Result {
  try {
    return action();
  } catch (error) {
    throw error instanceof Violation ? new Violation(`${place}: ${error.message}`) : error;
  }
}
