// Reads one HTTP/1.1 response from a connection.
//
// `fetch` would obey proxy settings, decode a stored .gz file, allocate for every piece, and hide
// bytes that follow the declared length, which are Python's only sign of some failed downloads.

import { textOf } from "../../base/bytes.ts";
import { TahoeError } from "../../base/errors.ts";

/** The status line and headers together, and likewise each line of chunked framing. */
export const MAX_HEAD_BYTES = 64 * 1024;
/** Large enough that system calls cost little beside the copying. */
export const BUFFER_BYTES = 512 * 1024;
const LINE_FEED = 10;

interface Source {
  read(buffer: Uint8Array): Promise<number | null>;
}

export interface HttpResponse {
  readonly status: number;
  readonly reason: string;
  /** By lower-case name. */
  readonly headers: ReadonlyMap<string, string>;
  /** The body's length, if it was declared. */
  readonly length?: number;
  /** Each piece is valid until the next is asked for. It throws unless the body is whole. */
  readonly body: AsyncIterable<Uint8Array>;
  /** Whether the body has been read to its end, and another request may follow. */
  reusable(): boolean;
}

interface ReadOptions {
  /** Without this, the connection is expected to close after the response. */
  readonly keptAlive?: boolean;
  readonly buffer?: Uint8Array;
}

export async function readResponse(
  source: Source,
  method: string,
  { keptAlive = false, buffer = new Uint8Array(BUFFER_BYTES) }: ReadOptions = {},
): Promise<HttpResponse> {
  const reader = new Reader(source, buffer);
  let head = await readHead(reader);
  while (head.status < 200) head = await readHead(reader);
  const { status, headers } = head;
  const encoding = headers.get("transfer-encoding")?.toLowerCase();
  const declared = headers.get("content-length");
  if (encoding !== undefined && encoding !== "chunked") throw notHttp("an unknown encoding");
  if (declared !== undefined && !/^\d{1,15}$/.test(declared)) throw notHttp("a bad length");
  const length = encoding || declared === undefined ? undefined : Number(declared);
  const empty = method === "HEAD" || status === 204 || status === 304;
  const staysOpen = keptAlive && head.persistent && (empty || !!encoding || length !== undefined);
  let ended = false;
  async function* body(): AsyncGenerator<Uint8Array> {
    if (empty) yield* reader.take(0);
    else if (encoding) yield* chunks(reader, staysOpen);
    // A gateway that refuses part-way through an upload may keep the connection open.
    else if (length !== undefined && (keptAlive || status >= 300)) yield* reader.take(length);
    else yield* untilClosed(reader, length);
    ended = true;
  }
  const reusable = (): boolean => staysOpen && ended && reader.drained;
  return { status, reason: head.reason, headers, length, body: body(), reusable };
}

type Head = Pick<HttpResponse, "status" | "reason" | "headers"> & { persistent: boolean };

async function readHead(reader: Reader): Promise<Head> {
  const first = await reader.line(MAX_HEAD_BYTES);
  const match = /^HTTP\/1\.[01] ([1-5]\d\d)(?: (.*))?$/.exec(first);
  if (!match) throw notHttp("no status line");
  const headers = new Map<string, string>();
  let room = MAX_HEAD_BYTES - first.length;
  for (let line; (line = await reader.line(room)) !== ""; room -= line.length) {
    const colon = line.indexOf(":");
    if (colon < 1) throw notHttp("a bad header");
    const name = line.slice(0, colon).toLowerCase();
    const value = line.slice(colon + 1).trim();
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
  }
  const persistent = first.startsWith("HTTP/1.1") &&
    !/close/i.test(headers.get("connection") ?? "");
  return { status: Number(match[1]), reason: match[2] ?? "", headers, persistent };
}

async function* chunks(reader: Reader, withTrailers: boolean): AsyncGenerator<Uint8Array> {
  while (true) {
    const match = /^([0-9a-f]{1,12})(?:;.*)?$/i.exec(await reader.line(MAX_HEAD_BYTES));
    if (!match) throw notHttp("a bad chunk size");
    const size = parseInt(match[1], 16);
    if (size === 0) break;
    yield* reader.take(size);
    if (await reader.line(MAX_HEAD_BYTES) !== "") throw notHttp("an overlong chunk");
  }
  if (!withTrailers) return;
  for (let line, room = MAX_HEAD_BYTES; (line = await reader.line(room)) !== "";) {
    room -= line.length;
  }
}

async function* untilClosed(reader: Reader, length?: number): AsyncGenerator<Uint8Array> {
  if (length === undefined) {
    for (let piece; (piece = await reader.piece(Infinity));) yield piece;
    return;
  }
  yield* reader.take(length);
  if (await reader.piece(1)) {
    throw new TahoeError("corrupt", `the gateway sent more than the ${length} bytes it promised`);
  }
}

class Reader {
  readonly #source: Source;
  readonly #buffer: Uint8Array;
  #unread: Uint8Array;

  constructor(source: Source, buffer: Uint8Array) {
    this.#source = source;
    this.#buffer = buffer;
    this.#unread = buffer.subarray(0, 0);
  }

  get drained(): boolean {
    return this.#unread.length === 0;
  }

  /** Between one byte and `most`, or undefined at the end. */
  async piece(most: number): Promise<Uint8Array | undefined> {
    if (this.#unread.length === 0 && !await this.#readMore()) return undefined;
    const piece = this.#unread.subarray(0, most);
    this.#unread = this.#unread.subarray(piece.length);
    return piece;
  }

  async *take(length: number): AsyncGenerator<Uint8Array> {
    for (let left = length; left > 0;) {
      const piece = await this.piece(left);
      if (!piece) throw cutShort();
      left -= piece.length;
      yield piece;
    }
  }

  async line(limit: number): Promise<string> {
    let end: number;
    while ((end = this.#unread.indexOf(LINE_FEED)) < 0 && this.#unread.length <= limit) {
      if (!await this.#readMore()) throw cutShort();
    }
    if (end < 0 || end > limit) throw notHttp(`headers over ${MAX_HEAD_BYTES} bytes`);
    const line = textOf(this.#unread.subarray(0, end));
    this.#unread = this.#unread.subarray(end + 1);
    return line.replace(/\r$/, "");
  }

  async #readMore(): Promise<boolean> {
    const kept = this.#unread.length;
    this.#buffer.set(this.#unread);
    const count = await this.#source.read(this.#buffer.subarray(kept)).catch((cause) => {
      throw cutShort(cause);
    });
    this.#unread = this.#buffer.subarray(0, kept + (count ?? 0));
    return count !== null;
  }
}

function cutShort(cause?: unknown): TahoeError {
  return new TahoeError("unreachable", "the gateway broke off before its answer was complete", {
    hint: "it lost too many servers or shares, or it stopped; its log says which",
    cause,
  });
}

function notHttp(problem: string): TahoeError {
  return new TahoeError("malformed", `the gateway's answer is not valid HTTP: it has ${problem}`, {
    hint: "check that node.url or --node-url names a gateway's web port",
  });
}
