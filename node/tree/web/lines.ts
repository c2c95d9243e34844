// Streamed answers: a line of JSON for each object of a walk, then one of statistics.

import { TahoeError } from "../../../base/errors.ts";
import { parseJson, unexpected } from "./client.ts";

/** A line of a walk has a path, and the results of a check for up to 256 shares. */
const MAX_LINE_LENGTH = 16 << 20;

/** The lines that each piece completes, without empty ones. */
export async function* linesOf(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  const decoder = new TextDecoder();
  let unfinished = "";
  for await (const piece of pieces) {
    const lines = decoder.decode(piece, { stream: true }).split("\n");
    lines[0] = unfinished + lines[0];
    if (lines[0].length > MAX_LINE_LENGTH) {
      throw new TahoeError("too-large", `the gateway sent a line of over ${MAX_LINE_LENGTH} bytes`);
    }
    unfinished = lines.pop()!;
    yield lines.filter(Boolean);
  }
  if (unfinished) yield [unfinished];
}

export interface WalkLine {
  readonly type: string;
  readonly path: readonly string[];
  readonly cap: string;
  /** Our gateway's reason for not reading this object. The walk goes on. */
  readonly error?: string;
  readonly [field: string]: unknown;
}

export function parseWalkLine(text: string): WalkLine {
  const line = parseJson(text) as WalkLine | null;
  if (line?.type === "stats" || Array.isArray(line?.path)) return line;
  throw unexpected("a walk");
}
