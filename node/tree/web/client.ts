// The web API's client. It talks to our gateway and to Python's, directly: URLs hold caps, so no
// proxy is ever used and no redirect followed.
//
// `fetch` would obey proxy settings, decode a stored .gz file, allocate for every piece, and hide
// bytes that follow the declared length, which are Python's only sign of some failed downloads.

import { concat, textOf, utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { APPLICATION_VERSION } from "../../../core/version.ts";
import type { Answer as HttpAnswer, StreamedBody } from "../../net/http/connection.ts";
import { BadMessage } from "../../net/http/head.ts";
import { HttpPool } from "../../net/http/pool.ts";
import { refusalOf } from "./refusal.ts";
import { brokenOff, connectTo } from "./socket.ts";

/** Below any server's own limit, so that a request is not sent just as the server hangs up. */
const IDLE_MILLISECONDS = 2_000;
/** Large enough that system calls cost little beside the copying. */
const PIECE_BYTES = 512 * 1024;
/** An error's text is a few lines, or at worst a Python traceback. */
const MAX_ERROR_BYTES = 1 << 20;
/** The listing of a directory with about 400,000 children. */
const MAX_JSON_BYTES = 256 << 20;
/** The longest cap, which is that of a literal directory. */
const MAX_CAP_BYTES = 65536;

const WEB_PORT_HINT = "check that node.url or --node-url names a gateway's web port";

interface RequestOptions {
  readonly body?: StreamedBody;
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
  /** Ends the connection with this answer, so that bytes past its declared length are noticed. */
  readonly last?: boolean;
}

/** Disposal frees its connection, for reuse if the body was read to its end. */
export interface Answer extends Disposable {
  readonly status: number;
  /** The body's length, if it was declared. */
  readonly length?: number;
  /** Each piece is valid until the next is asked for. It throws unless the body is whole. */
  readonly body: AsyncIterable<Uint8Array>;
  /** `name` is in lower case. */
  header(name: string): string | undefined;
}

export function contentOf(content: string | Uint8Array): StreamedBody {
  const bytes = typeof content === "string" ? utf8(content) : content;
  return { length: bytes.length, pieces: [bytes] };
}

export class Gateway implements Disposable {
  readonly #root: URL;
  readonly #pool: HttpPool;
  #hasTree = false;
  #readsFiles = false;

  /** `origin` says where the URL came from, for the error if it is not one. */
  constructor(url: string, origin = "the gateway's address") {
    const root = URL.parse(url);
    if (!root || !/^https?:$/.test(root.protocol) || root.username || root.search || root.hash) {
      throw new TahoeError("usage", `${origin} must be a URL like http://127.0.0.1:3456`);
    }
    this.#root = root;
    this.#pool = new HttpPool({
      host: root.host,
      connect: (signal) => connectTo(root, signal),
      // A copy within the grid holds a download open while it uploads.
      maxConnections: Infinity,
      // No timeout suits a gateway that is storing a huge file.
      connectMilliseconds: Infinity,
      stallMilliseconds: Infinity,
      idleMilliseconds: IDLE_MILLISECONDS,
    });
  }

  /** The web API's root, ending in a slash. */
  get url(): string {
    return this.#root.href.replace(/\/?$/, "/");
  }

  /** Whether the latest answer said that conditions, `only=` and moves are the gateway's to judge. */
  get hasTree(): boolean {
    return this.#hasTree;
  }

  /** Whether the latest answer said that the gateway takes `t=read-files`. */
  get readsFiles(): boolean {
    return this.#readsFiles;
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

  /** For a request that is answered with a cap. */
  async cap(method: string, route: string, options?: RequestOptions): Promise<string> {
    using answer = await this.request(method, route, options);
    return await capOfBody(answer);
  }

  [Symbol.dispose](): void {
    this.#pool.close();
  }

  /**
   * `route` is already escaped, such as `uri/URI%3ALIT%3A?t=json`. Any status but 2xx is thrown as
   * a `GatewayError`.
   */
  async request(method: string, route: string, options: RequestOptions = {}): Promise<Answer> {
    const { body, signal, last = false } = options;
    const target = `${this.#root.pathname.replace(/\/?$/, "/")}${route}`;
    if (/[^!-~]/.test(target)) throw new Error("a route of the gateway was not escaped");
    const headers = Object.entries({
      "User-Agent": APPLICATION_VERSION,
      // Python answers with HTML unless it is told this.
      "Accept": "text/plain, application/octet-stream",
      ...last && { "Connection": "close" },
      ...options.headers,
    });
    const question = { method, target, headers, body: body ?? contentOf("") };
    const raw = await this.#pool.ask(question, { isRepeatable: method === "GET", signal })
      .catch((error) => Promise.reject(explained(error, signal)));
    const answer: Answer = {
      status: raw.status,
      length: raw.body.length,
      // A gateway that refuses part-way through an upload may keep the connection open.
      body: piecesOf(raw, last && raw.status < 300, signal),
      header: (name) => raw.headers.get(name)?.join(", "),
      [Symbol.dispose]: raw[Symbol.dispose],
    };
    this.#hasTree = answer.header("x-tahoe-tree") === "1";
    this.#readsFiles = answer.header("x-tahoe-read-files") === "1";
    if (raw.status >= 200 && raw.status < 300) return answer;
    using _ = answer;
    const text = await textOfBody(answer, MAX_ERROR_BYTES).catch(() => "");
    signal?.throwIfAborted();
    throw refusalOf(raw, text);
  }
}

async function* piecesOf(
  { body, isLast }: HttpAnswer,
  mustBeLast: boolean,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  try {
    yield* body.pieces(PIECE_BYTES);
    if (!mustBeLast || body.length === undefined || await isLast()) return;
  } catch (error) {
    throw explained(error, signal);
  }
  const message = `the gateway sent more than the ${body.length} bytes it promised`;
  throw new TahoeError("corrupt", message);
}

function explained(error: unknown, signal?: AbortSignal): unknown {
  if (signal?.aborted) return signal.reason;
  if (!(error instanceof BadMessage)) return error;
  if (error.kind === "unreachable") return brokenOff();
  const problem = error.message.replace(/^bad HTTP message: /, "");
  return new TahoeError("malformed", `the gateway's answer is not valid HTTP: ${problem}`, {
    hint: WEB_PORT_HINT,
  });
}

export async function textOfBody({ body }: Answer, maxBytes: number): Promise<string> {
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

export async function capOfBody(response: Answer): Promise<string> {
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

/** The request succeeded, but not as it would at a gateway. */
export class UnexpectedAnswer extends TahoeError {}

export function unexpected(wanted: string): TahoeError {
  return new UnexpectedAnswer("malformed", `the gateway's answer is not ${wanted}`, {
    hint: WEB_PORT_HINT,
  });
}
