// The command line with every byte that was typed. The runtime puts U+FFFD for what is not UTF-8.

import { nameOfBytes } from "../../base/byte_names.ts";
import { TahoeError } from "../../base/errors.ts";
import { quoted } from "../../base/quoting.ts";
import { redact } from "../../core/redact.ts";

/** As in base/byte_names.ts. Only Linux tells. */
export function exactArguments(given: readonly string[]): readonly string[] {
  if (Deno.build.os !== "linux" || !given.some((word) => word.includes("\ufffd"))) return given;
  try {
    const words = nameOfBytes(Deno.readFileSync("/proc/self/cmdline")).split("\0").slice(0, -1);
    return words.length >= given.length ? words.slice(-given.length) : given;
  } catch {
    return given;
  }
}

/** For what would otherwise be taken for another name. */
export function requireText(words: readonly (string | undefined)[]): void {
  const word = words.find((word) => word?.isWellFormed() === false);
  if (word === undefined) return;
  throw new TahoeError("usage", `${quoted(redact(word))} is not UTF-8`, {
    hint: "only the local names of `tahoe backup`, `restore`, `diff` and `find` may be other bytes",
  });
}
