// CBOR as the storage protocol uses it: a small subset, with limits, and checks for each shape.

import { Buffer } from "node:buffer";
import { encode, Tagged, Tokenizer, Type } from "cborg";
import { textOf } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { MAX_CBOR_DEPTH, MAX_CBOR_ITEMS } from "../../net/limits.ts";

const SET_TAG = 258;
const BREAK = Symbol("the end of an array or map of no declared length");
const SCALARS = [Type.string, Type.true, Type.false, Type.null];

export { encode as encodeCbor };

export function cborSet(items: Iterable<number>): unknown {
  return new Tagged(SET_TAG, [...new Set(items)]);
}

/** A number beyond 2^53 would otherwise be written as a float. */
export function cborCount(count: number): number | bigint {
  return Number.isSafeInteger(count) ? count : BigInt(count);
}

/**
 * Maps come back as `Map`, with byte-string keys as text, and byte strings as views of `bytes`.
 * Negative numbers, floats and tags other than sets have no place in the protocol.
 */
export function decodeCbor(bytes: Uint8Array): unknown {
  // The tokenizer slices byte strings out, and a Buffer's slice does not copy.
  const view = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const tokens = new Tokenizer(view, { allowBigInt: true, allowIndefinite: true });
  let items = 0;

  function next(depth: number, mayBreak = false): unknown {
    if (depth > MAX_CBOR_DEPTH) throw badCbor(`it nests deeper than ${MAX_CBOR_DEPTH}`);
    if (++items > MAX_CBOR_ITEMS) throw badCbor(`it has more than ${MAX_CBOR_ITEMS} items`);
    const { type, value } = tokens.next();
    if (type === Type.uint) return Number(value);
    if (type === Type.bytes) return new Uint8Array(value.buffer, value.byteOffset, value.length);
    if (SCALARS.includes(type)) return value;
    if (type === Type.array) return array(value, depth + 1);
    if (type === Type.map) return map(value, depth + 1);
    if (type === Type.tag && value === SET_TAG) return new Set(asArray(next(depth + 1), "a set"));
    if (type === Type.break && mayBreak) return BREAK;
    throw badCbor(`it holds an unexpected ${type.name}`);
  }

  function array(length: number, depth: number): unknown[] {
    const elements = [];
    while (elements.length < length) {
      const element = next(depth, length === Infinity);
      if (element === BREAK) break;
      elements.push(element);
    }
    return elements;
  }

  function map(size: number, depth: number): Map<unknown, unknown> {
    const entries = new Map<unknown, unknown>();
    while (entries.size < size) {
      const raw = next(depth, size === Infinity);
      if (raw === BREAK) break;
      const key = raw instanceof Uint8Array ? textOf(raw) : raw;
      if (entries.has(key)) throw badCbor("a map repeats a key");
      entries.set(key, next(depth));
    }
    return entries;
  }

  try {
    const value = next(0);
    if (!tokens.done()) throw badCbor("it goes on past its end");
    return value;
  } catch (error) {
    throw error instanceof TahoeError ? error : badCbor("it is cut short or badly encoded");
  }
}

export function asMap(value: unknown, what: string): ReadonlyMap<unknown, unknown> {
  if (value instanceof Map) return value;
  throw badCbor(`${what} should be a map`);
}

export function asArray(value: unknown, what: string): readonly unknown[] {
  if (Array.isArray(value)) return value;
  throw badCbor(`${what} should be an array`);
}

export function asSet(value: unknown, what: string): ReadonlySet<unknown> {
  if (value instanceof Set) return value;
  throw badCbor(`${what} should be a set`);
}

export function asCount(value: unknown, what: string): number {
  if (typeof value === "number") return value;
  throw badCbor(`${what} should be an unsigned integer`);
}

export function asBytes(value: unknown, what: string): Uint8Array {
  if (value instanceof Uint8Array) return value;
  throw badCbor(`${what} should be a byte string`);
}

export function asText(value: unknown, what: string): string {
  if (typeof value === "string") return value;
  throw badCbor(`${what} should be text`);
}

export function asBoolean(value: unknown, what: string): boolean {
  if (typeof value === "boolean") return value;
  throw badCbor(`${what} should be true or false`);
}

/** The entry `key` of a map, checked by `as`. */
export function field<Value>(
  map: unknown,
  key: string,
  as: (value: unknown, what: string) => Value,
): Value {
  return as(asMap(map, `what holds "${key}"`).get(key), `"${key}"`);
}

export function badCbor(reason: string): TahoeError {
  return new TahoeError("malformed", `bad CBOR message: ${reason}`);
}
