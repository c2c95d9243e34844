import { TahoeError } from "../../../base/errors.ts";
import { quoted } from "../../../base/quoting.ts";

/** The value of --format, which may be typed in any case. */
export function formatNamed<Format extends string>(
  typed: string | undefined,
  choices: readonly Format[],
): Format | undefined {
  if (!typed) return undefined;
  const format = choices.find((choice) => choice === typed.toUpperCase());
  if (format) return format;
  throw new TahoeError("usage", `${quoted(typed)} is an invalid format`, {
    hint: `choose from ${choices.join(", ")}`,
  });
}
