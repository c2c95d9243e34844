// Flags that stand for keys of tahoe.cfg. The compiler checks them, and a mistake names its flag.

import { compileAssignments, type Compiled } from "../../config/compile.ts";
import { type Diagnostic, formatDiagnostic } from "../../config/diagnostic.ts";
import type { Assignment } from "../../config/syntax/ini.ts";
import { type Key, KEYS } from "../../config/keys/keys.ts";
import type { NodeKind } from "../../config/node_config.ts";
import { TahoeError } from "../../base/errors.ts";

/** A key, its value if it is given one, and the flag to blame for that value. */
export type Choice = readonly [key: Key, text: string | undefined, flag: string];

export function webPortChoice(webport: string): Choice {
  return [KEYS.node["web.port"], webport.toLowerCase() === "none" ? "" : webport, "--webport"];
}

/** Those of a node that neither listens nor stores. */
export function gatewayChoices(command: string): Choice[] {
  return [
    [KEYS.node["tub.port"], "disabled", command],
    [KEYS.node["tub.location"], "disabled", command],
    [KEYS.storage.enabled, "false", command],
  ];
}

export function compileChoices(
  directory: string,
  choices: readonly Choice[],
  kind?: NodeKind,
): Compiled {
  return compileAssignments(directory, choices.flatMap(assignmentOf), { file: "tahoe" }, kind);
}

function assignmentOf([{ section, name }, text, flag]: Choice): Assignment[] {
  if (text === undefined) return [];
  if (/[\p{Cc}\p{Zl}\p{Zp}\p{Noncharacter_Code_Point}]/u.test(text)) {
    throw new TahoeError("usage", `${flag} cannot hold a line break or other control character`);
  }
  if (flag.startsWith("--shares-") && text.trim() === "") {
    throw new TahoeError("usage", `${flag} needs a number`);
  }
  const place = { file: flag };
  const key = { section, name: name.toLowerCase() };
  return [{ ...key, text: text.trim(), keyPlace: place, valuePlace: place }];
}

export function valuesToWrite(choices: readonly Choice[]): Map<Key, string> {
  const values = new Map<Key, string>();
  for (const [key, given, flag] of choices) {
    // The encoding is written out even at its default: it is what operators look for first.
    const text = given ?? (flag.startsWith("--shares-") ? key.default : undefined);
    // The introducer is a secret, so it goes under private/.
    if (text !== undefined && key !== KEYS.client["introducer.furl"]) values.set(key, text.trim());
  }
  return values;
}

/** With `quiet`, only the errors. */
export function printProblems(diagnostics: readonly Diagnostic[], { quiet = false } = {}): void {
  for (const diagnostic of diagnostics) {
    if (quiet && diagnostic.severity !== "error") continue;
    console.error(`tahoe: ${formatDiagnostic(diagnostic)}`);
  }
}
