// The web API client of every file command. It talks to our gateway and to Python's, directly:
// URLs hold caps, so no proxy is ever used and no redirect followed.

import { join } from "node:path";
import { writeAll } from "../config/durable.ts";
import { concat, textOf, utf8 } from "../core/bytes.ts";
import { messageOf, systemCodeOf, TahoeError } from "../core/errors.ts";
import { APPLICATION_VERSION } from "../core/version.ts";
import type { Flags, FlagValues, Globals } from "./command.ts";
import { refusalOf } from "./gateway_error.ts";
import { type HttpResponse, readResponse } from "./http_response.ts";
import { nodeDirectoryOf } from "./node_directory.ts";

/** An error's text is a few lines, or at worst a Python traceback. */
const MAX_ERROR_BYTES = 1 << 20;

export const GATEWAY_FLAGS = {
  "node-url": {
    short: "u",
    value: "URL",
    help: "the gateway to use, such as http://127.0.0.1:3456 (default: the node's node.url)",
  },
} as const satisfies Flags;

export interface Content {
  /** Without it, the content is sent chunked. */
  readonly length?: number;
  /** Each piece is sent before the next is asked for. If this throws, the request is abandoned. */
  readonly pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

export interface RequestOptions {
  readonly body?: Content;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

/** A successful answer. Disposal closes its connection. */
export type Answer = HttpResponse & Disposable;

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
    throw new TahoeError("unreachable", `the node in ${directory} is not running`, {
      hint: "start it with `tahoe run`; it writes node.url if tahoe.cfg gives it a web.port",
    });
  });
  return new Gateway(url.trim(), path);
}

export class Gateway {
  readonly #root: URL;

  /** `origin` says where the URL came from, for the error if it is not one. */
  constructor(url: string, origin = "the gateway's address") {
    const root = URL.parse(url);
    if (!root || !/^https?:$/.test(root.protocol) || root.username || root.search || root.hash) {
      throw new TahoeError("usage", `${origin} must be a URL like http://127.0.0.1:3456`);
    }
    this.#root = root;
  }

  /**
   * `route` is already escaped, such as `uri/URI%3ALIT%3A?t=json`. Any status but 2xx is thrown as
   * a `GatewayError`.
   */
  async request(method: string, route: string, options: RequestOptions = {}): Promise<Answer> {
    const { body, signal } = options;
    const head = this.#headOf(method, route, options);
    const connection = await this.#connect(signal);
    let open = true;
    const close = (): void => {
      signal?.removeEventListener("abort", close);
      if (open) connection.close();
      open = false;
    };
    signal?.addEventListener("abort", close);
    try {
      signal?.throwIfAborted();
      // A gateway may refuse before it has read the content, so the answer is awaited throughout.
      const answered = readResponse(connection, method);
      const sent = send(connection, head, body);
      const response = await Promise.race([answered, sent.then(() => answered)]);
      if (response.status >= 300) {
        throw refusalOf(response, await textOfBody(response, MAX_ERROR_BYTES).catch(() => ""));
      }
      if (!await sent) throw new TahoeError("io", "the gateway did not take all that was sent");
      return { ...response, [Symbol.dispose]: close };
    } catch (error) {
      close();
      throw signal?.aborted ? signal.reason : error;
    }
  }

  #headOf(method: string, route: string, { body, headers }: RequestOptions): Uint8Array {
    const lines = [
      `${method} ${this.#root.pathname.replace(/\/?$/, "/")}${route} HTTP/1.1`,
      `Host: ${this.#root.host}`,
      `User-Agent: ${APPLICATION_VERSION}`,
      // Python answers with HTML unless it is told this.
      "Accept: text/plain, application/octet-stream",
      "Connection: close",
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

  async #connect(signal?: AbortSignal): Promise<Deno.Conn> {
    const { protocol, origin } = this.#root;
    const hostname = this.#root.hostname.replace(/^\[|\]$/g, "");
    const port = Number(this.#root.port || (protocol === "https:" ? 443 : 80));
    try {
      const socket = await Deno.connect({ hostname, port, signal });
      socket.setNoDelay(true);
      // No timeout suits a gateway that is storing a huge file, but a dead host must be noticed.
      socket.setKeepAlive(true);
      if (protocol === "http:") return socket;
      const secured = await Deno.startTls(socket, { hostname });
      await secured.handshake().catch((error) => {
        secured.close();
        throw error;
      });
      return secured;
    } catch (cause) {
      signal?.throwIfAborted();
      if (systemCodeOf(cause) !== "ECONNREFUSED") {
        throw new TahoeError("unreachable", `cannot reach ${origin}: ${messageOf(cause)}`, {
          cause,
        });
      }
      throw new TahoeError("unreachable", `the node is not running: nothing listens at ${origin}`, {
        hint: "start it with `tahoe run`, or name another with -d or --node-url",
        cause,
      });
    }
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

/** False if the gateway stopped listening: its answer, or the lack of one, then tells why. */
async function send(connection: Deno.Conn, head: Uint8Array, body?: Content): Promise<boolean> {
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
