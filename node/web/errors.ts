// The one place where a failure becomes an HTTP response: a line of text, and perhaps a hint.

import { type ErrorKind, TahoeError } from "../../core/errors.ts";
import type { Log } from "../../core/log.ts";
import { redact } from "../../core/redact.ts";
import { isCancellation } from "../files/records/transfer.ts";

/** Where Python has a status for the case, this is it. */
const STATUS_BY_KIND: Readonly<Record<ErrorKind, number>> = {
  usage: 400,
  malformed: 400,
  unsupported: 400,
  unauthorized: 401,
  forbidden: 400,
  "not-found": 404,
  conflict: 409,
  unrecoverable: 410,
  "too-large": 413,
  config: 500,
  corrupt: 500,
  io: 500,
  unhappy: 500,
  unreachable: 503,
  "no-space": 507,
};

export function textResponse(text: string, status = 200, headers: HeadersInit = {}): Response {
  const response = new Response(text, { status, headers });
  response.headers.set("content-type", "text/plain; charset=utf-8");
  response.headers.set("x-content-type-options", "nosniff");
  return response;
}

export function errorResponse(error: unknown, log: Log): Response {
  if (error instanceof TahoeError) {
    const hint = error.hint ? `hint: ${error.hint}\n` : "";
    return textResponse(redact(`${error.message}\n${hint}`), STATUS_BY_KIND[error.kind]);
  }
  if (isCancellation(error)) return textResponse("the request was cancelled\n", 503);
  log("error", redact(`internal error: ${error instanceof Error ? error.stack : error}`));
  return textResponse("internal error\nhint: the node's log has the details\n", 500);
}
