// The answer to GET or HEAD of a file's content.

import { toBase32 } from "../../core/base32.ts";
import type { ChkCap, LiteralCap } from "../../core/caps.ts";
import type { Context } from "../files/context.ts";
import { openFile } from "../files/read.ts";
import { streamOf } from "./body.ts";
import { textResponse } from "./errors.ts";
import { parseRange } from "./range.ts";

/** Stored content is not ours: it may not act in the gateway's origin, nor leak the cap in its URL. */
const SANDBOX_HEADERS = {
  "content-security-policy": "sandbox",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

export async function fileResponse(
  context: Context,
  cap: ChkCap | LiteralCap,
  request: Request,
  signal: AbortSignal,
): Promise<Response> {
  const headers = new Headers({ ...SANDBOX_HEADERS, "accept-ranges": "bytes" });
  if (cap.format === "CHK") {
    const tag = `${toBase32(cap.storageIndex)}-`;
    headers.set("etag", tag);
    const known = request.headers.get("if-none-match")?.split(/[\s,"]+/) ?? [];
    if (known.includes(tag) || known.includes("*")) {
      return new Response(null, { status: 304, headers });
    }
  }

  const { size, read } = await openFile(context, cap, signal);
  const range = parseRange(request.headers.get("range"), size);
  if (range?.size === 0) {
    return textResponse("the range starts beyond the end of the file\n", 416, {
      "content-range": `bytes */${size}`,
    });
  }
  const span = range ?? { offset: 0, size };
  if (range) {
    headers.set("content-range", `bytes ${span.offset}-${span.offset + span.size - 1}/${size}`);
  }
  headers.set("content-type", "text/plain");
  headers.set("content-length", String(span.size));
  const body = request.method === "HEAD" ? null : await streamOf(read(span, signal), context.log);
  return new Response(body, { status: range ? 206 : 200, headers });
}
