/** What went wrong, as far as a caller can act on it. Front ends map a kind to a status or exit code. */
export type ErrorKind =
  | "usage" // the command line is wrong
  | "config" // the node's files are wrong
  | "malformed" // bytes or text from outside do not parse, or break a limit
  | "unauthorized" // a secret or key is wrong
  | "forbidden" // the authority held does not allow this
  | "not-found"
  | "conflict"
  | "too-large"
  | "no-space"
  | "unreachable" // a peer cannot be reached, or stopped answering
  | "unhappy" // too few servers took shares
  | "unrecoverable" // too few good shares were found
  | "corrupt" // stored bytes fail their check
  | "unsupported"
  | "io";

/** An expected failure. Its message is for the user, and never holds a cap, swissnum or key. */
export class TahoeError extends Error {
  override name = "TahoeError";
  readonly kind: ErrorKind;
  readonly hint?: string;

  constructor(kind: ErrorKind, message: string, options: { hint?: string; cause?: unknown } = {}) {
    super(message, { cause: options.cause });
    this.kind = kind;
    this.hint = options.hint;
  }
}

export function isKind(error: unknown, ...kinds: ErrorKind[]): error is TahoeError {
  return error instanceof TahoeError && kinds.includes(error.kind);
}

/** The message without the runtime's suffix, which repeats the system call and its path. */
export function messageOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return message.replace(/ \(os error \d+\).*$/s, "");
}

/** The POSIX name of a failed system call's error, such as `ENOENT`. */
export function systemCodeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  if (typeof code === "string") return code;
  // The runtime names only the common ones. The rest have just their number in the message.
  const number = error instanceof Error && /\(os error (\d+)\)/.exec(error.message)?.[1];
  if (!number) return undefined;
  return /quota exceeded \(os error/i.test(error.message) ? "EDQUOT" : `errno ${number}`;
}

/** For `.catch`: a missing file becomes undefined. */
export function unlessMissing(error: unknown): undefined {
  if (systemCodeOf(error) !== "ENOENT") throw error;
}

export function isDiskFull(error: unknown): boolean {
  const code = systemCodeOf(error);
  return code === "ENOSPC" || code === "EDQUOT";
}

/** A failed call on this machine's own files. `action` follows "cannot", and may name a path. */
export function fileFailure(action: string, cause: unknown, hint?: string): TahoeError {
  const kind = isDiskFull(cause) ? "no-space" : "io";
  return new TahoeError(kind, `cannot ${action}: ${messageOf(cause)}`, { hint, cause });
}
