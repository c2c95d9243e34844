import { TahoeError } from "../../../base/errors.ts";
import { quoted } from "../../terminal/quoting.ts";

/** The value of --format, which may be typed in any case. */
export function formatNamed(typed: string | undefined, choices: string[]): string | undefined {
  if (!typed) return undefined;
  if (choices.includes(typed.toUpperCase())) return typed.toUpperCase();
  throw new TahoeError("usage", `${quoted(typed)} is an invalid format`, {
    hint: `choose from ${choices.join(", ")}`,
  });
}
