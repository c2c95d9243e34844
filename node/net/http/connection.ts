// The client's end of one HTTP/1.1 connection.

import { totalLength } from "../../../base/bytes.ts";
import { TahoeError } from "../../../base/errors.ts";
import { acquireBulkSend } from "../bulk_send.ts";
import { BULK_SIZE, MAX_MESSAGE_SIZE, SMALL_BUFFER_SIZE } from "../limits.ts";
import type { SecureStream } from "../stream.ts";
import { Watchdog } from "../../../base/watchdog.ts";
import { formatHead, type HeaderList, parseResponseHead, type ResponseHead } from "./head.ts";
import { Body, MessageReader } from "./reader.ts";

export interface Question {
  readonly method: "GET" | "POST" | "PUT" | "PATCH";
  readonly target: string;
  readonly headers: HeaderList;
  readonly body?: readonly Uint8Array[];
}

export interface Answer extends ResponseHead {
  readonly body: Body;
}

export class ClientConnection {
  /** Whether any byte of an answer to the latest question has come. */
  wasAnswered = false;
  hasStalled = false;
  readonly #stream: SecureStream;
  readonly #stallMilliseconds: number;
  readonly #watchdog = new Watchdog(() => this.#giveUp());
  readonly #reader = new MessageReader({ read: (into) => this.#read(into) });
  readonly #gathered = new Uint8Array(SMALL_BUFFER_SIZE);
  #isBetweenExchanges = true;

  constructor(stream: SecureStream, stallMilliseconds: number) {
    this.#stream = stream;
    this.#stallMilliseconds = stallMilliseconds;
  }

  get isReusable(): boolean {
    return this.#isBetweenExchanges && this.#reader.isEmpty && this.#stream.isQuiet();
  }

  async exchange<Result>(
    { method, target, headers, body = [] }: Question,
    take: (answer: Answer) => Promise<Result>,
  ): Promise<Result> {
    this.wasAnswered = this.#isBetweenExchanges = false;
    const length: HeaderList = method === "GET" ? [] : [["Content-Length", `${totalLength(body)}`]];
    await this.#send([
      formatHead(`${method} ${target} HTTP/1.1`, [...headers, ...length]),
      ...body,
    ]);
    const head = parseResponseHead(await this.#reader.readLines());
    const answer = { ...head, body: new Body(this.#reader, head.framing) };
    const result = await take(answer);
    const mayGoOn = head.keepsAlive && head.status >= 200;
    this.#isBetweenExchanges = mayGoOn && await answer.body.skip(MAX_MESSAGE_SIZE);
    this.#watchdog.pause();
    return result;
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

  async #read(into: Uint8Array): Promise<number | null> {
    this.#watchdog.allow(this.#stallMilliseconds);
    const count = await this.#stream.read(into);
    if (count !== null) this.wasAnswered = true;
    return count;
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
