import type { ChkCap, LiteralCap } from "../../core/caps.ts";
import type { Span } from "../storage/storage.ts";
import type { Context } from "./context.ts";
import { readImmutable } from "./immutable/download.ts";

export function sizeOf(cap: ChkCap | LiteralCap): number {
  return cap.format === "LIT" ? cap.data.length : cap.size;
}

/** The checked content of `span`, which must lie within the file. */
export async function* readFile(
  context: Context,
  cap: ChkCap | LiteralCap,
  span: Span,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  if (cap.format === "CHK") yield* readImmutable(context, cap, span, signal);
  else if (span.size > 0) yield cap.data.slice(span.offset, span.offset + span.size);
}
