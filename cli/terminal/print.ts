// Results on stdout. Unlike `console.log`, these fail if the text could not be written.

import { type Sink, utf8, writeAll } from "../../base/bytes.ts";
import { stdout } from "./stdio.ts";
import { isDiskFull, messageOf, systemCodeOf, TahoeError } from "../../base/errors.ts";
import type { Content } from "../../node/tree/tree.ts";

export async function print(lines: string | readonly string[]): Promise<void> {
  const all = typeof lines === "string" ? [lines] : lines;
  if (all.length > 0) await saveToStdout([utf8(`${all.join("\n")}\n`)]);
}

export function saveToStdout(pieces: Content): Promise<void> {
  return copy(pieces, stdout).catch(cannotWrite("to stdout"));
}

export async function copy(pieces: Content, sink: Sink): Promise<void> {
  for await (const piece of pieces) await writeAll(sink, piece);
}

export function cannotWrite(where: string): (error: unknown) => never {
  return (cause) => {
    const code = systemCodeOf(cause);
    if (code === undefined || code === "EPIPE") throw cause;
    const full = isDiskFull(cause);
    const message = `cannot write ${where}: ${full ? "the disk is full" : messageOf(cause)}`;
    throw new TahoeError(full ? "no-space" : "io", message, { cause });
  };
}
