// Turns a gateway's refusal into one line and a hint.

import { type ErrorKind, TahoeError } from "../../../base/errors.ts";
import { redact } from "../../../core/redact.ts";
import type { ResponseHead } from "../../net/http/head.ts";
import { printable } from "../../../base/printable.ts";
import { ConditionFailed, NameTaken } from "../tree.ts";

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

/** Gateways give 400 or 500 for these. */
const FORBIDDEN =
  /^(?:NotWriteableError|PUT to a mutable file: .* read-only cap|it is (?:not )?a directory)/;
/** Another writer gets 409 too, and the wrong kind of thing in the way may get 400. */
const TAKEN =
  /^(?:There was already a child|PUT (?:to|of) a directory|POST (?:to|of a) file: bad t=mkdir)/;

export class GatewayError extends TahoeError {
  readonly status: number;

  constructor(status: number, message: string, hint?: string) {
    super(FORBIDDEN.test(message) ? "forbidden" : KINDS[status] ?? "io", message, { hint });
    this.status = status;
  }
}

export function refusalOf(
  { status, reason, headers }: Pick<ResponseHead, "status" | "reason" | "headers">,
  text: string,
): GatewayError {
  const isText = /^text\/plain/i.test(headers.get("content-type")?.[0] ?? "text/plain");
  const lines = (isText ? text : "").split("\n").map((line) => line.trim()).filter(Boolean);
  const hint = lines.find((line) => line.startsWith("hint: "));
  const cause = causeIn(lines.filter((line) => line !== hint)) || "the gateway refused";
  const message = `${shown(cause)} (${shown(`${status} ${reason}`.trim())})`;
  return new GatewayError(status, message, hint && shown(hint.slice("hint: ".length)));
}

/** For `.catch`: gives a refusal the class that it has in every tree, in the gateway's words. */
export function asTreeError(error: unknown): never {
  if (!(error instanceof GatewayError)) throw error;
  if (error.status === 412) throw new ConditionFailed();
  if (!TAKEN.test(error.message)) throw error;
  throw Object.assign(new NameTaken("", false), { message: error.message, hint: error.hint });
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
