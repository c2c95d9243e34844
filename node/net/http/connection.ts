// The client's end of one HTTP/1.1 connection.

import { totalLength, utf8 } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { acquireBulkSend } from "../bulk_send.ts";
import { BULK_SIZE, MAX_INTERIM_ANSWERS, SMALL_BUFFER_SIZE } from "../limits.ts";
import type { ReusableStream } from "../stream.ts";
import { Watchdog } from "../../../base/watchdog.ts";
import { formatHead, type HeaderList, parseResponseHead, type ResponseHead } from "./head.ts";
import { Body, MessageReader } from "./reader.ts";

export interface StreamedBody {
  /** Without it, the body is sent chunked. */
  readonly length?: number;
  /** Each piece is sent before the next is asked for. If this throws, the request is abandoned. */
  readonly pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

export interface Question {
  readonly method: string;
  readonly target: string;
  readonly headers: HeaderList;
  readonly body?: readonly Uint8Array[] | StreamedBody;
  /** How much longer than usual the server may be silent, for the work that this takes. */
  readonly extraSeconds?: number;
}

export interface Answer extends ResponseHead {
  readonly body: Body;
  /** Once the body is read, whether the server hangs up without a byte more. */
  isLast(): Promise<boolean>;
}

export class ClientConnection {
  /** Whether any byte of an answer to the latest question has come. */
  wasAnswered = false;
  hasStalled = false;
  readonly #stream: ReusableStream;
  readonly #usualMilliseconds: number;
  #stallMilliseconds: number;
  readonly #watchdog = new Watchdog(() => this.#giveUp());
  readonly #reader = new MessageReader({ read: (into) => this.#read(into) });
  readonly #gathered = new Uint8Array(SMALL_BUFFER_SIZE);
  /** The latest answer's, if another question may follow it. */
  #body?: Body;

  constructor(stream: ReusableStream, stallMilliseconds: number) {
    this.#stream = stream;
    this.#usualMilliseconds = this.#stallMilliseconds = stallMilliseconds;
  }

  get isReusable(): boolean {
    return this.#body?.isDone === true && this.#reader.isEmpty && this.#stream.isQuiet();
  }

  /** Resolves with the answer's head. */
  async ask({ method, target, headers, body = [], extraSeconds = 0 }: Question): Promise<Answer> {
    this.#stallMilliseconds = this.#usualMilliseconds + 1000 * extraSeconds;
    this.wasAnswered = false;
    this.#body = undefined;
    const length = "pieces" in body ? body.length : totalLength(body);
    const framing: HeaderList = length === undefined
      ? [["Transfer-Encoding", "chunked"]]
      : method === "GET"
      ? []
      : [["Content-Length", `${length}`]];
    const start = formatHead(`${method} ${target} HTTP/1.1`, [...headers, ...framing]);
    let head: ResponseHead;
    let isSent = true;
    if ("pieces" in body) {
      // A server may refuse before it has read the body, so the answer is awaited throughout.
      const answered = this.#readHead(method);
      const sent = this.#sendStreamed(start, body);
      head = await Promise.race([answered, sent.then(() => answered)]);
      isSent = head.status < 300 && await sent;
      if (!isSent && head.status < 300) {
        throw new TahoeError("io", "the server did not take all that was sent");
      }
    } else {
      await this.#send([start, ...body]);
      head = await this.#readHead(method);
    }
    const rest = new Body(this.#reader, head.framing);
    if (isSent && head.keepsAlive && head.status >= 200) this.#body = rest;
    return { ...head, body: rest, isLast: async () => !await this.#reader.hasMore() };
  }

  /** Nothing is expected of the server until the next question. */
  rest(): void {
    this.#watchdog.pause();
  }

  close(reason?: unknown): void {
    this.#watchdog[Symbol.dispose]();
    this.#stream.close(reason);
  }

  #giveUp(): void {
    this.hasStalled = true;
    const seconds = this.#stallMilliseconds / 1000;
    this.close(new TahoeError("unreachable", `nothing moved for ${seconds} seconds`));
  }

  async #readHead(method: string): Promise<ResponseHead> {
    for (let skipped = 0;; skipped++) {
      const lines = await this.#reader.readLines((first) => parseResponseHead([first], method));
      const head = parseResponseHead(lines, method);
      if (head.status >= 200 || skipped === MAX_INTERIM_ANSWERS) return head;
    }
  }

  async #read(into: Uint8Array): Promise<number | null> {
    this.#watchdog.allow(this.#stallMilliseconds);
    const count = await this.#stream.read(into);
    if (count !== null) this.wasAnswered = true;
    return count;
  }

  /** False if the server stopped listening: its answer, or the lack of one, then tells why. */
  async #sendStreamed(head: Uint8Array, { length, pieces }: StreamedBody): Promise<boolean> {
    const write = (bytes: Uint8Array): Promise<boolean> =>
      this.#write(bytes).then(() => true, () => false);
    if (!await write(head)) return false;
    let size = 0;
    for await (const piece of pieces) {
      if (piece.length === 0) continue;
      if ((size += piece.length) > (length ?? Infinity)) break;
      const framed = length === undefined
        ? [utf8(`${piece.length.toString(16)}\r\n`), piece, utf8("\r\n")]
        : [piece];
      for (const part of framed) if (!await write(part)) return false;
    }
    if (length === undefined) return await write(utf8("0\r\n\r\n"));
    if (size === length) return true;
    throw new TahoeError(
      "usage",
      `the content does not have the ${length} bytes that were declared`,
    );
  }

  /** Small parts are gathered into one record; large ones are encrypted from where they lie. */
  async #send(parts: readonly Uint8Array[]): Promise<void> {
    using _ = totalLength(parts) >= BULK_SIZE ? await acquireBulkSend() : undefined;
    const gathered = this.#gathered;
    let size = 0;
    for (const part of parts) {
      if (size + part.length > gathered.length) {
        await this.#write(gathered.subarray(0, size));
        size = 0;
      }
      if (part.length > gathered.length) await this.#write(part);
      else {
        gathered.set(part, size);
        size += part.length;
      }
    }
    await this.#write(gathered.subarray(0, size));
  }

  async #write(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      this.#watchdog.allow(this.#stallMilliseconds);
      done += await this.#stream.write(bytes.subarray(done));
    }
  }
}
