// Errors as Foolscap carries them: copies of Twisted's `Failure`.

import { utf8 } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";
import { quotable } from "../net/quotable.ts";
import type { Claim } from "./codec.ts";
import { RemoteError, Violation } from "./errors.ts";
import { MAX_SMALL_TOKEN_SIZE } from "./limits.ts";
import { schema } from "./schema.ts";
import type { Term } from "./term.ts";

/** Python refuses more, in bytes. */
const MAX_TYPE_SIZE = 200;
const MAX_VALUE_SIZE = 1000;
const MAX_PARENTS = 100;

const FIELD = schema.bytes(MAX_SMALL_TOKEN_SIZE);
export const FAILURE = schema.copyable("twisted.python.failure.Failure", {
  type: FIELD,
  value: FIELD,
  traceback: FIELD,
  parents: schema.list(FIELD, MAX_PARENTS),
});

/** Only a `TahoeError` keeps its message, since only that is promised to hold no secret. */
export function encodeFailure(error: unknown): Term {
  const { typeName, parents, message } = error instanceof RemoteError ? error : new RemoteError(
    error instanceof Violation ? "foolscap.tokens.Violation" : "builtins.Exception",
    error instanceof TahoeError ? error.message : "internal error",
  );
  return FAILURE.encode({
    type: shortened(typeName, MAX_TYPE_SIZE),
    value: shortened(message, MAX_VALUE_SIZE),
    traceback: utf8("Traceback unavailable\n"),
    parents: parents.slice(0, MAX_PARENTS).map((parent) => shortened(parent, MAX_TYPE_SIZE)),
  });
}

export function decodeFailure(term: Term, claim: Claim): RemoteError {
  const { type, value, parents } = FAILURE.decode(term, claim);
  const message = quotable(value) || quotable(type);
  return new RemoteError(quotable(type), message, { parents: parents.map(quotable) });
}

/** It ends between characters, as Python decodes it strictly. */
function shortened(text: string, size: number): Uint8Array {
  const bytes = new Uint8Array(size);
  return bytes.subarray(0, new TextEncoder().encodeInto(text, bytes).written);
}
