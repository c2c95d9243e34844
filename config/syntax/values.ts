// The types that a key's value can have.

import { type Furl, parseFurl } from "../../core/addresses.ts";
import { TahoeError } from "../../base/errors.ts";
import { closestTo } from "../../base/spelling.ts";

export interface ValueType<T> {
  /** What the reference calls it. */
  readonly name: string;
  /** An empty value is parsed like any other. Otherwise it leaves the key at its default. */
  readonly takesEmpty?: boolean;
  /** Throws a `TahoeError`: "malformed", or "unsupported" for a form that is not built. */
  parse(text: string): T;
}

/** `problem` follows the key's name in a sentence. */
export function badValue(problem: string, help?: string): TahoeError {
  return new TahoeError("malformed", problem, { hint: help });
}

export const TEXT: ValueType<string> = { name: "text", parse: (text) => text };

/** From the node's directory. An empty path is that directory itself, as in Python. */
export const PATH: ValueType<string> = {
  name: "path",
  takesEmpty: true,
  parse(text) {
    if (text.includes("\n")) throw badValue("has to be a path on one line");
    return text;
  },
};

/** Such a value may hold a long word, an @ or a colon, and is no secret for that. */
export function isFreeText(type: ValueType<unknown>): boolean {
  return type === TEXT || type === PATH;
}

export const LIST: ValueType<string[]> = {
  name: "list",
  parse: (text) => text.split(/[,\n]/).map((item) => item.trim()).filter((item) => item !== ""),
};

export const BOOLEAN: ValueType<boolean> = {
  name: "boolean",
  parse(text) {
    if (/^(true|yes|on|1)$/i.test(text)) return true;
    if (/^(false|no|off|0)$/i.test(text)) return false;
    throw badValue("has to be true or false", "yes, no, on, off, 1 and 0 work too");
  },
};

export function integer(least: number, most: number): ValueType<number> {
  return {
    name: `${least} to ${most}`,
    parse(text) {
      const value = /^\+?\d+(_\d+)*$/.test(text) ? Number(text.replaceAll("_", "")) : NaN;
      if (value >= least && value <= most) return value;
      throw badValue(`has to be a whole number from ${least} to ${most}`);
    },
  };
}

export function oneOf<const Choice extends string>(...choices: Choice[]): ValueType<Choice> {
  const name = choices.join(" or ");
  return {
    name,
    parse(text) {
      const choice = choices.find((choice) => choice === text.toLowerCase());
      if (choice) return choice;
      const guess = closestTo(text, choices);
      throw badValue(`has to be ${name}`, guess && `did you mean "${guess}"?`);
    },
  };
}

/** In bytes. */
export const SIZE: ValueType<number> = {
  name: "size",
  parse(text) {
    const match = /^(\d{1,20})\s*([kmgtpe]?)(i?)b?$/i.exec(text);
    if (!match) {
      throw badValue(
        "has to be a whole number with an optional unit",
        "write it like 500M, 10 GB or 2TiB; K, M, G, T, P and E count in 1000s, Ki to Ei in 1024s",
      );
    }
    const power = match[2] ? "kmgtpe".indexOf(match[2].toLowerCase()) + 1 : 0;
    return Number(match[1]) * (match[3] ? 1024 : 1000) ** power;
  },
};

/** In seconds. A month is 31 days and a year 365, as in Python. */
export const DURATION: ValueType<number> = {
  name: "duration",
  parse(text) {
    const match = /^(\d{1,6})\s*(day|mo|month|year)s?$/.exec(text.toLowerCase());
    if (!match) throw badValue("has to be days, months or years", "write it like 60 days");
    return Number(match[1]) * (match[2] === "day" ? 1 : match[2] === "year" ? 365 : 31) * 86_400;
  },
};

const UNIT_SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };

/** In seconds. Unlike a duration, which is Python's, it can be less than a day. */
export const PERIOD: ValueType<number> = {
  name: "period",
  parse(text) {
    if (text === "0") return 0;
    const match = /^(\d{1,6})\s*([shd]|min|(?:second|minute|hour|day)s?)$/.exec(text.toLowerCase());
    if (match) return Number(match[1]) * UNIT_SECONDS[match[2][0]];
    throw badValue("has to be seconds, minutes, hours or days", "write it like 12 hours");
  },
};

/** Midnight UTC, in seconds since 1970. */
export const DATE: ValueType<number> = {
  name: "date",
  parse(text) {
    const date = new Date(`${text}T00:00:00Z`);
    if (date.toJSON()?.slice(0, 10) === text) return date.getTime() / 1000;
    throw badValue("has to be a date, year first", "write it like 2024-01-31");
  },
};

/** Old releases wrote `None` for no FURL. */
export const FURL: ValueType<Furl | undefined> = {
  name: "FURL",
  parse(text) {
    if (text === "None") return undefined;
    if (text.includes("#")) throw badValue("is not a FURL: it holds a #");
    try {
      return parseFurl(text);
    } catch (error) {
      throw badValue(`is ${(error as TahoeError).message}`);
    }
  },
};
