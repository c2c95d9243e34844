// multipart/form-data (RFC 7578), as a stream. It holds one chunk and one part's head at most.

import { Buffer } from "node:buffer";
import { concat, strictTextOf, utf8 } from "../../../../base/bytes.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { MAX_BOUNDARY_LENGTH, MAX_FORM_PARTS, MAX_PART_HEAD_SIZE } from "./limits.ts";

export interface PartHead {
  readonly name: string;
  readonly filename?: string;
}

const LINE_END = utf8("\r\n");
const HEAD_END = utf8("\r\n\r\n");
const DASH = 0x2d;

export function boundaryOf(contentType: string): string {
  const boundary = parametersOf(contentType).get("boundary");
  if (boundary && boundary.length <= MAX_BOUNDARY_LENGTH) return boundary;
  throw malformed(`it needs a boundary of 1 to ${MAX_BOUNDARY_LENGTH} characters`);
}

/** Each part's head, then its content in pieces. A piece is valid until the next is asked for. */
export async function* parseMultipart(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  boundary: string,
): AsyncGenerator<PartHead | Uint8Array> {
  const delimiter = utf8(`\r\n--${boundary}`);
  let state = "preamble" as "preamble" | "head" | "content" | "epilogue";
  let held = LINE_END; // So that the first delimiter looks like the rest.
  let parts = 0;
  for await (const chunk of chunks) {
    if (state === "epilogue") continue;
    let rest = concat([held, chunk]);
    while (true) {
      if (state === "head") {
        if (rest[0] === DASH && rest[1] === DASH) {
          state = "epilogue";
          break;
        }
        const end = indexOf(rest.subarray(0, MAX_PART_HEAD_SIZE), HEAD_END);
        if (end < 0 && rest.length < MAX_PART_HEAD_SIZE) break;
        if (end < 0) throw malformed(`a part's headers are over ${MAX_PART_HEAD_SIZE} bytes`);
        if (++parts > MAX_FORM_PARTS) throw malformed(`it has over ${MAX_FORM_PARTS} parts`);
        yield headOf(strictTextOf(rest.subarray(0, end), "a header in the form"));
        rest = rest.subarray(end + HEAD_END.length);
        state = "content";
      }
      const found = indexOf(rest, delimiter);
      const end = found < 0 ? Math.max(0, rest.length - delimiter.length + 1) : found;
      if (state === "content" && end > 0) yield rest.subarray(0, end);
      rest = rest.subarray(found < 0 ? end : end + delimiter.length);
      if (found < 0) break;
      state = "head";
    }
    held = rest;
  }
  if (state !== "epilogue") throw malformed("it ends before its closing boundary");
}

function headOf(text: string): PartHead {
  const [padding, ...lines] = text.split("\r\n");
  if (padding.trim()) throw malformed("its boundary occurs inside a part");
  const disposition = lines.find((line) => /^content-disposition\s*:/i.test(line));
  const parameters = parametersOf(disposition ?? "");
  const name = parameters.get("name");
  if (name === undefined) throw malformed("a part has no name");
  return { name, filename: parameters.get("filename") };
}

function parametersOf(header: string): Map<string, string> {
  const matches = header.matchAll(/;\s*([\w*-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;\s]*))/g);
  return new Map(matches.map(([, name, quoted, bare]) => {
    return [name.toLowerCase(), quoted?.replace(/\\(["\\])/g, "$1") ?? bare];
  }));
}

function indexOf(bytes: Uint8Array, wanted: Uint8Array): number {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).indexOf(wanted);
}

function malformed(reason: string): TahoeError {
  return new TahoeError("malformed", `malformed multipart form: ${reason}`);
}
