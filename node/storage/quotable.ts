import { textOf } from "../../core/bytes.ts";
import { MAX_QUOTED_CHARACTERS } from "../net/limits.ts";

/** A server's own words, made short and safe to show. */
export function quotable(bytes: Uint8Array): string {
  return textOf(bytes.subarray(0, MAX_QUOTED_CHARACTERS)).replace(/[^ -~]/g, "?");
}
