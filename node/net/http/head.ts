// The start line and headers of an HTTP/1.1 message (RFC 9112). Nothing ambiguous is accepted.

import { utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { MAX_HEADERS } from "../limits.ts";

/** By name in lower case, with a value for each line that had the name. */
export type Headers = ReadonlyMap<string, readonly string[]>;
export type HeaderList = readonly (readonly [name: string, value: string])[];
/** How the end of a body is found: by a count of bytes, by chunks, or by the connection's end. */
export type Framing = number | "chunked" | "close";

interface Head {
  readonly headers: Headers;
  readonly framing: Framing;
  readonly keepsAlive: boolean;
}

export interface RequestHead extends Head {
  readonly method: string;
  readonly target: string;
}

export interface ResponseHead extends Head {
  readonly status: number;
  readonly reason: string;
}

const REQUEST_LINE = /^([A-Z]{1,16}) (\/[!-~]*) HTTP\/1\.([01])$/;
const STATUS_LINE = /^HTTP\/1\.([01]) ([1-5]\d\d)(?: ([\t -~\x80-\xff]*))?$/;
const HEADER_LINE = /^([\w!#$%&'*+.^`|~-]+):([\t -~\x80-\xff]*)$/;

export function parseRequestHead([first, ...lines]: readonly string[]): RequestHead {
  const match = REQUEST_LINE.exec(first);
  if (!match) throw badHttp("its first line is not a request");
  const headers = parseHeaders(lines);
  const keepsAlive = match[3] === "1" && !asksToClose(headers);
  const framing = framingOf(headers) ?? 0;
  return { method: match[1], target: match[2], headers, framing, keepsAlive };
}

export function parseResponseHead(
  [first, ...lines]: readonly string[],
  method: string,
): ResponseHead {
  const match = STATUS_LINE.exec(first);
  if (!match) throw badHttp("its first line is not a status");
  const status = Number(match[2]);
  const headers = parseHeaders(lines);
  const framing = method === "HEAD" || hasNoBody(status) ? 0 : framingOf(headers) ?? "close";
  const keepsAlive = match[1] === "1" && framing !== "close" && !asksToClose(headers);
  return { status, reason: match[3] ?? "", headers, framing, keepsAlive };
}

export function hasNoBody(status: number): boolean {
  return status < 200 || status === 204 || status === 304;
}

/** The value of a header that may appear only once. */
export function headerOf(headers: Headers, name: string): string | undefined {
  const values = headers.get(name);
  if (values && values.length > 1) throw badHttp(`it repeats the header ${name}`);
  return values?.[0];
}

/** The content type without its parameters. */
export function mediaTypeOf(headers: Headers): string | undefined {
  return headerOf(headers, "content-type")?.split(";")[0].trim().toLowerCase() || undefined;
}

export function formatHead(firstLine: string, headers: HeaderList): Uint8Array {
  let text = `${firstLine}\r\n`;
  for (const [name, value] of headers) {
    const line = `${name}: ${value}`;
    if (!HEADER_LINE.test(line)) throw badHttp(`the header ${name} holds a control character`);
    text += `${line}\r\n`;
  }
  return utf8(`${text}\r\n`);
}

/** A message that breaks HTTP's rules or our limits, or is cut short. */
export class BadMessage extends TahoeError {}

export function badHttp(reason: string): TahoeError {
  return new BadMessage("malformed", `bad HTTP message: ${reason}`);
}

function parseHeaders(lines: readonly string[]): Headers {
  if (lines.length > MAX_HEADERS) throw badHttp(`it has more than ${MAX_HEADERS} headers`);
  const headers = new Map<string, string[]>();
  for (const line of lines) {
    const match = HEADER_LINE.exec(line);
    if (!match) throw badHttp("a header is not of the form Name: value");
    const name = match[1].toLowerCase();
    headers.set(name, [...headers.get(name) ?? [], match[2].trim()]);
  }
  return headers;
}

function framingOf(headers: Headers): Framing | undefined {
  const coding = headerOf(headers, "transfer-encoding");
  const length = headerOf(headers, "content-length");
  if (coding !== undefined) {
    if (length !== undefined) throw badHttp("it has both a length and a transfer encoding");
    if (coding.toLowerCase() !== "chunked") throw badHttp("its transfer encoding is not chunked");
    return "chunked";
  }
  if (length === undefined) return undefined;
  if (!/^\d{1,15}$/.test(length)) throw badHttp("its length is not a number");
  return Number(length);
}

function asksToClose(headers: Headers): boolean {
  return headers.get("connection")?.some((value) => /\bclose\b/i.test(value)) ?? false;
}
