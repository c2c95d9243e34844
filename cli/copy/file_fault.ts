// Tells a failure of one file, after which the others can go on, from one that ends the command.

import { systemCodeOf, TahoeError } from "../../base/errors.ts";
import type { Content } from "../../node/tree/tree.ts";

export class FileFault extends TahoeError {}

/** For `.catch`. A gateway that is gone or a disk that is full would fail every other file too. */
export function blameFile(error: unknown): never {
  if (!(error instanceof TahoeError) || error.kind === "no-space") throw error;
  const { kind, message, hint, cause } = error;
  // An answer that breaks off is how a gateway says that the rest of one file is lost.
  if (kind === "unreachable" && cause && systemCodeOf(cause) !== "ECONNRESET") throw error;
  throw new FileFault(kind, message, { hint, cause });
}

export async function* blamingFile(pieces: Content): AsyncGenerator<Uint8Array> {
  try {
    yield* pieces;
  } catch (error) {
    blameFile(error);
  }
}
