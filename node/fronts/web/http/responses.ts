// Answers that many routes give.

import { asciiJson } from "../../../../base/ascii_json.ts";
import { utf8 } from "../../../../base/bytes.ts";
import { formatCap } from "../../../../core/caps.ts";
import type { Target } from "../../../../core/directory/target.ts";
import { TahoeError } from "../../../../base/errors.ts";
import type { Log } from "../../../../base/log.ts";
import type { Arguments } from "./arguments.ts";
import { streamOf } from "./body.ts";
import { errorResponse, textResponse } from "./errors.ts";
import { escaped } from "./url.ts";

/** The strongest cap that is known for `target`. */
export function capTextOf(target: Target): string {
  return target.format === "unknown" ? target.writeCap ?? target.readCap ?? "" : formatCap(target);
}

export function capResponse(target: Target, status = 200): Response {
  return textResponse(capTextOf(target), status);
}

/** Labelled as plain text, as Python's is. */
export function jsonResponse(value: unknown): Response {
  return textResponse(`${asciiJson(JSON.stringify(value, null, 1))}\n`);
}

export function redirect(location: string, status = 302): Response {
  const safe = location.replace(/[^\w.~:/?#[\]@!$&'()*+,;=%-]/gu, (other) => escaped(other));
  return textResponse("", status, { location: safe });
}

/** Where a form wants the browser sent once its work is done. */
export function whenDoneOf(args: Arguments): string | undefined {
  const location = args.text("when_done");
  if (!location) return;
  if (/^(?!https?:)[a-z][a-z\d+.-]*:/i.test(location)) {
    throw new TahoeError("usage", "when_done= must be a relative, http: or https: URL");
  }
  return location;
}

/**
 * A line of JSON for each item, made as fast as the client reads. The status has been sent by the
 * time that `items` can fail, so a failure ends the stream with text that starts `ERROR:`.
 */
export async function jsonLinesResponse(
  items: AsyncIterable<unknown>,
  log: Log,
): Promise<Response> {
  async function* lines(): AsyncGenerator<Uint8Array> {
    try {
      for await (const item of items) yield utf8(`${asciiJson(JSON.stringify(item))}\n`);
    } catch (error) {
      yield utf8(`ERROR: ${await errorResponse(error, log).text()}`);
    }
  }
  return new Response(await streamOf(lines(), log), { headers: textResponse("").headers });
}
