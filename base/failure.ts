import { TahoeError } from "./errors.ts";

/** Puts what was being done before the cause of an expected failure. */
export function failureTo(action: string, error: unknown): unknown {
  if (!(error instanceof TahoeError) || error.message.startsWith("cannot ")) return error;
  return new TahoeError(error.kind, `cannot ${action}: ${error.message}`, {
    hint: error.hint,
    cause: error,
  });
}

/** The same, for `.catch`. */
export function failedTo(action: string): (error: unknown) => never {
  return (error) => {
    throw failureTo(action, error);
  };
}
