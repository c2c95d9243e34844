import type { Span } from "../../../storage/storage.ts";

/**
 * The first range of a Range header, cut to the file, and empty if it lies beyond the end.
 * A header that does not parse is ignored, as HTTP asks.
 */
export function parseRange(header: string | null, fileSize: number): Span | undefined {
  const match = /^bytes=\s*(\d*)-(\d*)\s*(?:,\s*\d*-\d*\s*)*$/.exec(header ?? "");
  if (!match || match[1] + match[2] === "") return;
  const [first, last] = [match[1], match[2]].map((text) => text === "" ? undefined : Number(text));
  if (first === undefined) {
    const size = Math.min(last!, fileSize);
    return { offset: fileSize - size, size };
  }
  if (last !== undefined && last < first) return;
  const offset = Math.min(first, fileSize);
  return { offset, size: Math.min((last ?? Infinity) + 1, fileSize) - offset };
}
