// Turns a gateway's refusal into one line and a hint.

import { type ErrorKind, TahoeError } from "../../../base/errors.ts";
import { redact } from "../../../core/redact.ts";
import type { HttpResponse } from "../../../cli/gateway/http_response.ts";
import { printable } from "../../../base/printable.ts";

const MAX_MESSAGE_LENGTH = 1_000;

const KINDS: Readonly<Record<number, ErrorKind>> = {
  400: "malformed",
  401: "unauthorized",
  403: "forbidden",
  404: "not-found",
  409: "conflict",
  410: "unrecoverable",
  413: "too-large",
  501: "unsupported",
  507: "no-space",
};

export class GatewayError extends TahoeError {
  readonly status: number;

  constructor(status: number, message: string, hint?: string) {
    super(KINDS[status] ?? "io", message, { hint });
    this.status = status;
  }
}

export function refusalOf({ status, reason, headers }: HttpResponse, text: string): GatewayError {
  const isText = /^text\/plain/i.test(headers.get("content-type") ?? "text/plain");
  const lines = (isText ? text : "").split("\n").map((line) => line.trim()).filter(Boolean);
  const hint = lines.find((line) => line.startsWith("hint: "));
  const cause = causeIn(lines.filter((line) => line !== hint)) || "the gateway refused";
  const message = `${shown(cause)} (${shown(`${status} ${reason}`.trim())})`;
  return new GatewayError(status, message, hint && shown(hint.slice("hint: ".length)));
}

/** Our gateway gives one line. Python's may give paragraphs, or a traceback that ends in the cause. */
function causeIn(lines: readonly string[]): string {
  if (lines[0]?.startsWith("Traceback")) {
    // The cause opens with its class, whose modules are left out, and may hold more tracebacks.
    const modules = /^(?:Failure: )?(?:[a-z_]\w*\.)+(?=[A-Z]\w*:(?: |$))/;
    return (lines.find((line) => modules.test(line)) ?? lines.at(-1)!).replace(modules, "");
  }
  if (lines[0]?.startsWith("GET unknown URI type")) {
    return "the cap is malformed, or of a kind that the gateway cannot read";
  }
  return lines.join(" ");
}

function shown(text: string): string {
  return printable(redact(text).slice(0, MAX_MESSAGE_LENGTH));
}

/** Puts what was being done before the cause of an expected failure. */
export function failureTo(action: string, error: unknown): unknown {
  if (!(error instanceof TahoeError) || error.message.startsWith("cannot ")) return error;
  return new TahoeError(error.kind, `cannot ${action}: ${error.message}`, {
    hint: error.hint,
    cause: error,
  });
}

/** The same, for `.catch`. */
export function failedTo(action: string): (error: unknown) => never {
  return (error) => {
    throw failureTo(action, error);
  };
}
