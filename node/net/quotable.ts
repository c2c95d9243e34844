import { textOf } from "../../base/bytes.ts";
import { MAX_QUOTED_CHARACTERS } from "./limits.ts";

/**
 * A peer's or a daemon's own words, made short and safe for one line of a log or a terminal.
 *
 * They may echo our secrets. A very long word could be a key. Python writes secrets as bytes
 * literals, cut short or inside another literal, so nothing is kept from the first of those on.
 */
export function quotable(words: string | Uint8Array): string {
  return (typeof words === "string" ? words : textOf(words))
    .replace(/\bb\\*['"].*/s, "b'***'")
    .replace(/[\w+/~=-]{64,}/g, "...")
    .slice(0, MAX_QUOTED_CHARACTERS)
    .replace(/[^ -~]/g, "?");
}
