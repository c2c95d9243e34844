// The one place where a failure becomes an HTTP response: a line of text, and perhaps a hint.

import { type ErrorKind, TahoeError } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import { redact } from "../../../../core/redact.ts";
import { Prohibited } from "../../../tree/blacklist.ts";
import { isCancellation } from "../../../transfers/transfer.ts";
import { ConditionFailed, NameTaken } from "../../../tree/tree.ts";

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

/** A failure for which programs expect another status than that of its kind. */
export class StatusError extends TahoeError {
  readonly status: number;

  constructor(status: number, kind: ErrorKind, message: string, hint?: string) {
    super(kind, message, { hint });
    this.status = status;
  }
}

export function textResponse(text: string, status = 200, headers: HeadersInit = {}): Response {
  const response = new Response(text, { status, headers });
  response.headers.set("content-type", "text/plain; charset=utf-8");
  response.headers.set("x-content-type-options", "nosniff");
  return response;
}

export function errorResponse(error: unknown, log: Log): Response {
  if (error instanceof TahoeError) {
    const hint = error.hint ? `hint: ${oneLine(error.hint)}\n` : "";
    const usual = error instanceof Prohibited
      ? 403
      : error instanceof ConditionFailed
      ? 412
      : STATUS_BY_KIND[error.kind];
    const status = error instanceof StatusError ? error.status : usual;
    // Programs look for these words.
    const known = error instanceof NameTaken ? "There was already a child by that name: " : "";
    const message = known ? error.message.replace(/^there is already /, known) : error.message;
    return textResponse(redact(`${oneLine(message)}\n${hint}`), status);
  }
  if (isCancellation(error)) return textResponse("the request was cancelled\n", 503);
  log("error", redact(`internal error: ${error instanceof Error ? error.stack : error}`));
  return textResponse("internal error\nhint: the node's log has the details\n", 500);
}

/** A message may quote a name, and a name may hold line breaks and terminal escapes. */
export function oneLine(text: string): string {
  return text.replace(/\p{Cc}/gu, (c) => `\\x${c.charCodeAt(0).toString(16).padStart(2, "0")}`);
}
