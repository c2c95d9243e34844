// Schemas of single values.

import { utf8 } from "../../base/bytes.ts";
import { expected, itemsOf, type Schema, sequenceBounds, tokenBounds } from "./codec.ts";
import { MAX_INTEGER_SIZE } from "./limits.ts";
import { Float, integerTerm, Sequence, type Term } from "./term.ts";

const MAX_CHARACTER_SIZE = 4;
const NUMBER = tokenBounds(MAX_INTEGER_SIZE);
const decoder = new TextDecoder("utf-8", { ignoreBOM: true, fatal: true });

/** What is received is the receiver's to keep. */
export function bytes(max: number, min = 0): Schema<Uint8Array> {
  const check = (value: unknown): Uint8Array => {
    if (value instanceof Uint8Array && value.length <= max && value.length >= min) return value;
    throw expected(min === 0 ? `at most ${max} bytes` : `${min} to ${max} bytes`);
  };
  return { ...tokenBounds(max), decode: check, encode: check };
}

/** Python's `bytes`, holding UTF-8. */
export function bytesText(max: number): Schema<string> {
  const raw = bytes(max);
  return {
    ...raw,
    decode(term, claim): string {
      const encoded = raw.decode(term, claim);
      try {
        return decoder.decode(encoded);
      } catch {
        throw expected("UTF-8");
      }
    },
    encode(value): Term {
      if (typeof value !== "string") throw expected("text");
      return raw.encode(utf8(value));
    },
  };
}

/** Python's `str`, of up to `max` characters. */
export function text(max: number): Schema<string> {
  const raw = bytesText(max * MAX_CHARACTER_SIZE);
  const check = (value: string): string => {
    if (value.length <= max || [...value].length <= max) return value;
    throw expected(`at most ${max} characters`);
  };
  return {
    ...sequenceBounds([raw]),
    decode: (term, claim) => check(raw.decode(itemsOf(term, "unicode", 1)[0], claim)),
    encode(value): Term {
      const encoded = raw.encode(value);
      check(value);
      return new Sequence("unicode", [encoded]);
    },
  };
}

function safeInteger(value: unknown): number {
  if (!Number.isSafeInteger(value)) throw expected("an integer of at most 53 bits");
  return value as number;
}

export const int: Schema<number> = { ...NUMBER, decode: safeInteger, encode: safeInteger };

/** For amounts that may be beyond 53 bits and need not be exact there, such as a size limit. */
export const clampedInt: Schema<number> = {
  ...int,
  decode: (term) =>
    typeof term === "bigint"
      ? Math.sign(Number(term)) * Number.MAX_SAFE_INTEGER
      : safeInteger(term),
};

export const bigint: Schema<bigint> = {
  ...NUMBER,
  decode: (term) => typeof term === "bigint" ? term : BigInt(safeInteger(term)),
  encode(value): Term {
    if (typeof value !== "bigint") throw expected("an integer");
    return integerTerm(value);
  },
};

/** It receives integers too, as Python code mixes the two freely. */
export const float: Schema<number> = {
  ...NUMBER,
  decode: (term) => term instanceof Float ? term.value : safeInteger(term),
  encode(value): Term {
    if (typeof value !== "number") throw expected("a number");
    return new Float(value);
  },
};

export const bool: Schema<boolean> = {
  ...sequenceBounds([NUMBER]),
  decode: (term) => safeInteger(itemsOf(term, "boolean", 1)[0]) !== 0,
  encode(value): Term {
    if (typeof value !== "boolean") throw expected("a boolean");
    return new Sequence("boolean", [Number(value)]);
  },
};

export const none: Schema<undefined, void> = {
  ...sequenceBounds([]),
  decode: (term) => void itemsOf(term, "none", 0),
  encode(value): Term {
    if (value !== undefined) throw expected("nothing");
    return new Sequence("none");
  },
};
