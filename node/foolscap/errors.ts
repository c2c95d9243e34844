import { type ErrorKind, TahoeError } from "../../base/errors.ts";

const ROOT_TYPES = ["builtins.Exception", "builtins.BaseException", "builtins.object"];

/** A Python exception: one that a peer sent, or one that a handler throws for its caller to trap. */
export class RemoteError extends TahoeError {
  override name = "RemoteError";
  /** With its module, as in `builtins.KeyError`. */
  readonly typeName: string;
  /** The type itself and all that it inherits from. */
  readonly parents: readonly string[];

  constructor(
    typeName: string,
    message: string,
    { parents = [], kind = "io" }: { parents?: readonly string[]; kind?: ErrorKind } = {},
  ) {
    super(kind, message);
    this.typeName = typeName;
    this.parents = [...new Set([typeName, ...parents, ...ROOT_TYPES])];
  }

  /** Whether Python's `except typeName` would catch it. */
  is(typeName: string): boolean {
    return this.parents.includes(typeName);
  }
}

/** A value that does not fit its schema. It fails one call, and the connection goes on. */
export class Violation extends TahoeError {
  constructor(message: string) {
    super("malformed", message);
  }
}

/** The peer broke the protocol or a limit, which ends its connection. */
export function breach(what: string): TahoeError {
  return new TahoeError("malformed", `the peer sent ${what}`);
}
