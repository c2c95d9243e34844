// Parses a command line by the rules of Python Tahoe-LAFS: a flag's value is the next argument
// whatever it looks like, and a long flag may be cut to any prefix that is unique.

import { parseArgs } from "node:util";
import { TahoeError } from "../../base/errors.ts";
import { closestTo } from "../../base/spelling.ts";
import type { Flags, FlagValues } from "./command.ts";

interface Parsed<F extends Flags> {
  readonly flags: FlagValues<F>;
  readonly args: string[];
}

/** With `stopAtArgument`, all from the first argument on is returned unparsed. */
export function parseArguments<F extends Flags>(
  argv: readonly string[],
  declared: F,
  { stopAtArgument = false } = {},
): Parsed<F> {
  const { tokens } = parseArgs({
    args: [...argv],
    options: optionsWithPrefixes(declared),
    strict: false,
    tokens: true,
  });
  const flags: Record<string, string | string[] | boolean> = {};
  const args: string[] = [];
  for (const token of tokens) {
    if (token.kind === "option-terminator") continue;
    if (token.kind === "positional") {
      args.push(...(stopAtArgument ? argv.slice(token.index) : [token.value]));
      if (stopAtArgument) break;
      continue;
    }
    const name = resolveFlag(token.name, token.rawName, declared);
    if (declared[name].value === undefined) {
      if (token.value !== undefined) throw new TahoeError("usage", `--${name} takes no value`);
      flags[name] = true;
    } else if (token.value === undefined) {
      throw new TahoeError("usage", `--${name} needs a value: --${name}=${declared[name].value}`);
    } else if (declared[name].repeatable) {
      flags[name] = [...(flags[name] as string[] | undefined ?? []), token.value];
    } else {
      flags[name] = token.value;
    }
  }
  return { flags: flags as FlagValues<F>, args };
}

type Option = { type: "string" | "boolean"; short?: string };

// parseArgs has to know that a prefix takes a value, or it would leave that value as an argument.
function optionsWithPrefixes(declared: Flags): Record<string, Option> {
  const options: Record<string, Option> = {};
  const typeOf = (name: string): Option["type"] => declared[name].value ? "string" : "boolean";
  for (const name of Object.keys(declared)) {
    for (let end = 2; end < name.length; end++) {
      options[name.slice(0, end)] = { type: typeOf(name) };
    }
  }
  for (const [name, { short }] of Object.entries(declared)) {
    options[name] = short ? { type: typeOf(name), short } : { type: typeOf(name) };
  }
  return options;
}

function resolveFlag(name: string, asTyped: string, declared: Flags): string {
  if (Object.hasOwn(declared, name)) return name;
  const names = Object.keys(declared);
  const matches = name.length > 1 ? names.filter((known) => known.startsWith(name)) : [];
  if (matches.length === 1) return matches[0];
  if (matches.length > 1) {
    const choices = matches.map((match) => `--${match}`).join(" or ");
    throw new TahoeError("usage", `${asTyped} could be ${choices}`);
  }
  const guess = closestTo(name, names);
  throw new TahoeError("usage", `unknown option ${asTyped}`, {
    hint: guess ? `did you mean --${guess}?` : "--help lists the options",
  });
}
