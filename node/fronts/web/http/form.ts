// A request's body: a form's fields and file, or plain content.

import { concat, textOf } from "../../../../base/bytes.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { Spool, SPOOL_BUDGET } from "../../../transfers/spool.ts";
import type { GatewayFacts } from "../../../tree/grid_tree.ts";
import type { Content } from "../../../tree/tree.ts";
import { chunksOf, contentOf, declaredSizeOf, sizeLimit, wholeOf } from "./body.ts";
import {
  MAX_FIELDS_SIZE,
  MAX_FORM_PARTS,
  MAX_PART_HEAD_SIZE,
  MAX_TEXT_BODY_SIZE,
} from "./limits.ts";
import { boundaryOf, parseMultipart } from "./multipart.ts";
import { type Field, parseFields } from "./url.ts";

const READ_SIZE = 2 ** 18;
/** A form's fields, and the head and boundary of each part. */
const MAX_FORM_OVERHEAD = MAX_FIELDS_SIZE + (MAX_FORM_PARTS + 1) * MAX_PART_HEAD_SIZE;

export interface Body {
  readonly fields: readonly Field[];
  /** As it was sent, to be read once. Empty for a multipart form. */
  readonly content: Content;
  /** Of `content`, if it was declared. */
  readonly size?: number;
  /** The form's field `file`. */
  readonly file?: { readonly name?: string; readonly content: Content };
}

/** Only a form is read here. Its file waits in a spool, since fields may follow it. */
export async function openBody(
  { spools, leanSpools }: Pick<GatewayFacts, "spools" | "leanSpools">,
  request: Request,
  cleanup: AsyncDisposableStack,
): Promise<Body> {
  const type = request.method === "POST" ? request.headers.get("content-type") ?? "" : "";
  if (/^multipart\/form-data\b/i.test(type)) {
    const spool = new Spool((declaredSizeOf(request) ?? 0) > SPOOL_BUDGET ? leanSpools : spools);
    return await readMultipart(request, boundaryOf(type), cleanup.use(spool));
  }
  if (!/^application\/x-www-form-urlencoded\b/i.test(type)) {
    return { fields: [], ...contentOf(request) };
  }
  const bytes = await wholeOf(contentOf(request), "the body", MAX_TEXT_BODY_SIZE);
  const text = textOf(bytes);
  // curl and urllib give this type to any body, JSON too.
  if (/^\s*\{/.test(text)) return { fields: [], content: [bytes] };
  sizeLimit("a form's fields", MAX_FIELDS_SIZE)(bytes.length);
  const fields = parseFields(text);
  const file = fields.find(([name]) => name === "file");
  return { fields, content: [], file: file && { content: [file[1]] } };
}

/** How large the file in a request must be at least, by its `Content-Length`. */
export function leastFileSizeOf(request: Request): number {
  const size = declaredSizeOf(request) ?? 0;
  return request.method === "POST" ? Math.max(0, size - MAX_FORM_OVERHEAD) : size;
}

export function fileIn({ file }: Body): NonNullable<Body["file"]> {
  if (file) return file;
  throw new TahoeError("usage", 'an upload by POST needs a form with a field named "file"', {
    hint: "send the content alone with PUT",
  });
}

async function readMultipart(request: Request, boundary: string, spool: Spool): Promise<Body> {
  const checkSize = sizeLimit("a form's fields", MAX_FIELDS_SIZE);
  const fields: [string, Uint8Array[]][] = [];
  let file: Body["file"];
  let pieces: Uint8Array[] | undefined;
  let size = 0;
  for await (const item of parseMultipart(chunksOf(request), boundary)) {
    if (item instanceof Uint8Array) {
      if (!pieces) await spool.append(item);
      else {
        checkSize(size += item.length);
        pieces.push(item.slice());
      }
    } else if (item.name !== "file") fields.push([item.name, pieces = []]);
    else {
      if (file) throw new TahoeError("usage", "a form can upload only one file");
      file = { name: item.filename, content: chunksIn(spool) };
      pieces = undefined;
    }
  }
  return { fields: fields.map(([name, pieces]) => [name, concat(pieces)]), content: [], file };
}

async function* chunksIn(spool: Spool): AsyncGenerator<Uint8Array> {
  const buffer = new Uint8Array(Math.min(READ_SIZE, spool.size));
  for (let offset = 0; offset < spool.size; offset += READ_SIZE) {
    const chunk = buffer.subarray(0, spool.size - offset);
    await spool.read(offset, chunk);
    yield chunk;
  }
}
