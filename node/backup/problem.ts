import { messageOf, TahoeError } from "../../base/errors.ts";
import { redact } from "../../core/redact.ts";

/** For work that nobody watches, whose failures are read later, in a log or a report. */
export function problemOf(error: unknown): string {
  const hint = error instanceof TahoeError && error.hint;
  return redact(hint ? `${messageOf(error)}; ${hint}` : messageOf(error));
}
