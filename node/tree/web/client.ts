// The web API client of every file command. It talks to our gateway and to Python's, directly:
// URLs hold caps, so no proxy is ever used and no redirect followed.

import { join } from "node:path";
import { concat, textOf, utf8, writeAll } from "../../../base/bytes.ts";
import { messageOf, systemCodeOf, TahoeError } from "../../../base/errors.ts";
import { APPLICATION_VERSION } from "../../../core/version.ts";
import type { Flags, FlagValues, Globals } from "../../../cli/syntax/command.ts";
import { type Connection, Connections } from "./socket.ts";
import { refusalOf } from "./refusal.ts";
import { type HttpResponse, readResponse } from "../../../cli/gateway/http_response.ts";
import { asNodeJson, type NodeJson } from "./listing.ts";
import { nodeDirectoryOf } from "../../../cli/places/node_directory.ts";

/** An error's text is a few lines, or at worst a Python traceback. */
const MAX_ERROR_BYTES = 1 << 20;
/** The listing of a directory with about 400,000 children. */
const MAX_JSON_BYTES = 256 << 20;
/** The longest cap, which is that of a literal directory. */
const MAX_CAP_BYTES = 65536;

export const GATEWAY_FLAGS = {
  "node-url": {
    short: "u",
    value: "URL",
    help: "the gateway to use, such as http://127.0.0.1:3456 (default: the node's node.url)",
  },
  "dir-cap": { value: "CAP", help: "the directory to use as the default alias, tahoe:" },
} as const satisfies Flags;

export type Pieces = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

export interface Content {
  /** Without it, the content is sent chunked. */
  readonly length?: number;
  /** Each piece is sent before the next is asked for. If this throws, the request is abandoned. */
  readonly pieces: Pieces;
}

interface RequestOptions {
  readonly body?: Content;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
  /** Ends the connection with this answer, so that bytes past its declared length are noticed. */
  readonly last?: boolean;
}

/** A successful answer. Disposal frees its connection, for reuse if the body was read to its end. */
type Answer = HttpResponse & Disposable;

export async function gatewayOf(
  globals: Globals,
  flags: FlagValues<typeof GATEWAY_FLAGS>,
): Promise<Gateway> {
  if (flags["node-url"] !== undefined) return new Gateway(flags["node-url"], "--node-url");
  const directory = nodeDirectoryOf(globals);
  const path = join(directory, "node.url");
  const url = await Deno.readTextFile(path).catch(async (cause) => {
    if (systemCodeOf(cause) !== "ENOENT") {
      throw new TahoeError("io", `cannot read ${path}: ${messageOf(cause)}`, { cause });
    }
    if (!await Deno.stat(join(directory, "tahoe.cfg")).catch(() => false)) {
      throw new TahoeError("not-found", `there is no node in ${directory}`, {
        hint: "name one with -d or --node-url, or make one with `tahoe create-client`",
      });
    }
    const unwritten = await (await import("../../../cli/gateway/unwritten_url.ts")).unwrittenUrlOf(directory);
    if (unwritten) return unwritten;
    throw new TahoeError("unreachable", `the node in ${directory} is not running`, {
      hint: "start it with `tahoe run`; it writes node.url if tahoe.cfg gives it a web.port",
    });
  });
  return new Gateway(url.trim(), path);
}

export function contentOf(content: string | Uint8Array): Content {
  const bytes = typeof content === "string" ? utf8(content) : content;
  return { length: bytes.length, pieces: [bytes] };
}

/** Disposal closes idle connections. They do not keep a process alive. */
export class Gateway implements Disposable {
  readonly #root: URL;
  readonly #connections: Connections;

  /** `origin` says where the URL came from, for the error if it is not one. */
  constructor(url: string, origin = "the gateway's address") {
    const root = URL.parse(url);
    if (!root || !/^https?:$/.test(root.protocol) || root.username || root.search || root.hash) {
      throw new TahoeError("usage", `${origin} must be a URL like http://127.0.0.1:3456`);
    }
    this.#root = root;
    this.#connections = new Connections(root);
  }

  /** The web API's root, ending in a slash. */
  get url(): string {
    return this.#root.href.replace(/\/?$/, "/");
  }

  /** The whole of an answer, of at most `MAX_JSON_BYTES`. */
  async text(method: string, route: string, options?: RequestOptions): Promise<string> {
    using answer = await this.request(method, route, options);
    return await textOfBody(answer, MAX_JSON_BYTES);
  }

  /** GETs `route`, which has its query. */
  async json(route: string, options?: RequestOptions): Promise<unknown> {
    return parseJson(await this.text("GET", route, options));
  }

  /** What t=json says of `route`, which has no query. */
  async node(route: string, options?: RequestOptions): Promise<NodeJson> {
    return asNodeJson(await this.json(`${route}?t=json`, options));
  }

  /** For a request that is answered with a cap. */
  async cap(method: string, route: string, options?: RequestOptions): Promise<string> {
    using answer = await this.request(method, route, options);
    return await capOfBody(answer);
  }

  [Symbol.dispose](): void {
    this.#connections[Symbol.dispose]();
  }

  /**
   * `route` is already escaped, such as `uri/URI%3ALIT%3A?t=json`. Any status but 2xx is thrown as
   * a `GatewayError`.
   */
  async request(method: string, route: string, options: RequestOptions = {}): Promise<Answer> {
    const { body, signal, last } = options;
    const head = this.#headOf(method, route, options);
    const connection = await this.#connections.take(signal);
    let held = true;
    const release = (reusable: boolean): void => {
      signal?.removeEventListener("abort", close);
      if (held && reusable) this.#connections.keep(connection);
      else if (held) connection.close();
      held = false;
    };
    const close = (): void => release(false);
    signal?.addEventListener("abort", close);
    try {
      signal?.throwIfAborted();
      // A gateway may refuse before it has read the content, so the answer is awaited throughout.
      const answered = readResponse(connection, method, {
        keptAlive: !last,
        buffer: connection.buffer,
      });
      const sent = send(connection, head, body);
      const response = await Promise.race([answered, sent.then(() => answered)]);
      if (response.status >= 300) {
        throw refusalOf(response, await textOfBody(response, MAX_ERROR_BYTES).catch(() => ""));
      }
      if (!await sent) throw new TahoeError("io", "the gateway did not take all that was sent");
      return { ...response, [Symbol.dispose]: () => release(response.reusable()) };
    } catch (error) {
      close();
      throw signal?.aborted ? signal.reason : error;
    }
  }

  #headOf(method: string, route: string, { body, headers, last }: RequestOptions): Uint8Array {
    const lines = [
      `${method} ${this.#root.pathname.replace(/\/?$/, "/")}${route} HTTP/1.1`,
      `Host: ${this.#root.host}`,
      `User-Agent: ${APPLICATION_VERSION}`,
      // Python answers with HTML unless it is told this.
      "Accept: text/plain, application/octet-stream",
      ...(last ? ["Connection: close"] : []),
      body && body.length === undefined
        ? "Transfer-Encoding: chunked"
        : `Content-Length: ${body?.length ?? 0}`,
      ...Object.entries(headers ?? {}).map(([name, value]) => `${name}: ${value}`),
    ];
    if (route.includes(" ") || lines.some((line) => /[^ -~]/.test(line))) {
      throw new Error("a request to the gateway holds text that was not escaped");
    }
    return utf8(`${lines.join("\r\n")}\r\n\r\n`);
  }
}

export async function textOfBody({ body }: HttpResponse, maxBytes: number): Promise<string> {
  const pieces: Uint8Array[] = [];
  let length = 0;
  for await (const piece of body) {
    length += piece.length;
    if (length > maxBytes) {
      throw new TahoeError("too-large", `the gateway's answer is over ${maxBytes} bytes`);
    }
    pieces.push(piece.slice());
  }
  return textOf(concat(pieces));
}

export async function capOfBody(response: HttpResponse): Promise<string> {
  const cap = (await textOfBody(response, MAX_CAP_BYTES)).trim();
  if (/^URI:[!-~]+$/.test(cap)) return cap;
  throw unexpected("a cap");
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw unexpected("JSON");
  }
}

export function unexpected(wanted: string): TahoeError {
  return new TahoeError("malformed", `the gateway's answer is not ${wanted}`, {
    hint: "check that node.url or --node-url names a gateway's web port",
  });
}

/** False if the gateway stopped listening: its answer, or the lack of one, then tells why. */
async function send(connection: Connection, head: Uint8Array, body?: Content): Promise<boolean> {
  const write = (bytes: Uint8Array): Promise<boolean> =>
    writeAll(connection, bytes).then(() => true, () => false);
  const chunked = body !== undefined && body.length === undefined;
  if (!await write(head)) return false;
  for await (const piece of body?.pieces ?? []) {
    if (piece.length === 0) continue;
    const framed = chunked
      ? [utf8(`${piece.length.toString(16)}\r\n`), piece, utf8("\r\n")]
      : [piece];
    for (const part of framed) if (!await write(part)) return false;
  }
  return !chunked || await write(utf8("0\r\n\r\n"));
}
