// The answer to GET or HEAD of a file's content.

import type { Log } from "../../../../base/log.ts";
import { streamOf } from "../http/body.ts";
import { contentTypeOf } from "../http/content_types.ts";
import { textResponse } from "../http/errors.ts";
import { parseRange } from "../http/range.ts";
import { escaped } from "../http/url.ts";
import type { OpenFile } from "../../../tree/tree.ts";
import { rangeHeaderOf } from "../http/conditions.ts";

export interface Download {
  readonly request: Request;
  readonly name: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
  readonly log: Log;
}

export async function fileResponse(
  { size, tag, read }: OpenFile,
  { request, name, headers: given, signal, log }: Download,
): Promise<Response> {
  const range = parseRange(rangeHeaderOf(request, tag), size);
  if (range?.size === 0) {
    return textResponse("the range starts beyond the end of the file\n", 416, {
      "content-range": `bytes */${size}`,
    });
  }
  const span = range ?? { offset: 0, size };
  const headers = new Headers({
    ...given,
    "accept-ranges": "bytes",
    "content-type": contentTypeOf(name),
    "content-length": String(span.size),
    "x-content-type-options": "nosniff",
  });
  if (range) {
    headers.set("content-range", `bytes ${span.offset}-${span.offset + span.size - 1}/${size}`);
  }
  const body = request.method === "HEAD" ? null : await streamOf(read(span, signal), log);
  return new Response(body, { status: range ? 206 : 200, headers });
}

/** A Content-Disposition. A name that cannot stand in quotes is given in RFC 8187's form too. */
export function attachment(name: string): string {
  const plain = name.replace(/[^ -~]|["\\%;/]/gu, "_");
  const exact = plain === name ? "" : `; filename*=UTF-8''${escaped(name)}`;
  return `attachment; filename="${plain}"${exact}`;
}
