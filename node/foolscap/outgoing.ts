// Our calls to one peer, from the queue to their answers.

import { utf8 } from "../../base/bytes.ts";
import { onAbort } from "../../base/cancel.ts";
import { type Method, within } from "./codec.ts";
import { breach, Violation } from "./errors.ts";
import { decodeFailure, FAILURE } from "./failure.ts";
import type { Imports } from "./imports.ts";
import { encodeArguments } from "./interface.ts";
import { MAX_SENT_CALLS } from "./limits.ts";
import type { QueuedMessage } from "./outbox.ts";
import type { Message } from "./parser.ts";
import { Queue } from "./queue.ts";
import { type Bounds, Sequence } from "./term.ts";

interface Request {
  readonly id: number;
  readonly name: string;
  readonly method: Method;
  /** Until it is sent. */
  message?: Sequence;
  queued?: QueuedMessage;
  /** Until it has settled. */
  waiter?: PromiseWithResolvers<unknown>;
}

export class Outgoing {
  readonly #imports: Imports;
  readonly #send: (message: Sequence) => QueuedMessage;
  readonly #waiting = new Queue<Request>();
  /** A cancelled call stays here, as the peer is still working on it. */
  readonly #sent = new Map<number, Request>();
  #lastId = 0;
  #failure?: Error;

  constructor(imports: Imports, send: (message: Sequence) => QueuedMessage) {
    this.#imports = imports;
    this.#send = send;
  }

  get awaitsAnswers(): boolean {
    return this.#sent.size > 0;
  }

  async call(
    target: number,
    name: string,
    method: Method,
    args: object,
    signal?: AbortSignal,
  ): Promise<unknown> {
    signal?.throwIfAborted();
    if (this.#failure) throw this.#failure;
    const encoded = within(`cannot call ${name}`, () => encodeArguments(method, args));
    const id = ++this.#lastId;
    const message = new Sequence("call", [id, target, utf8(name), encoded]);
    const waiter = Promise.withResolvers<unknown>();
    const request: Request = { id, name, method, message, waiter };
    using _ = onAbort(signal, () => letGo(request)?.reject(signal?.reason));
    this.#waiting.push(request);
    this.#sendWaiting();
    return await waiter.promise;
  }

  boundsOf({ type, items: [id] }: Sequence): Bounds {
    const request = this.#sent.get(id as number);
    if (!request) throw breach("an answer to no call");
    return type === "error" ? FAILURE : request.method.result;
  }

  receive(message: Message): void {
    const { type, items: [id, value, ...extra] } = message.root;
    const request = this.#sent.get(id as number);
    if (!request) throw breach("an answer to no call");
    this.#sent.delete(request.id);
    const waiter = letGo(request);
    if (!waiter) this.#imports.discard(message);
    try {
      waiter?.resolve(
        this.#imports.decode(message, (claim) =>
          within(`the answer to ${request.name}`, () => {
            if (!message.isWhole || value === undefined || extra.length > 0) {
              throw new Violation("the peer could not send it");
            }
            if (type === "error") throw decodeFailure(value, claim);
            return request.method.result.decode(value, claim);
          })),
      );
    } catch (error) {
      waiter?.reject(error);
    }
    this.#sendWaiting();
  }

  close(failure: Error): void {
    this.#failure = failure;
    for (const request of this.#sent.values()) letGo(request)?.reject(failure);
    this.#sent.clear();
    while (this.#waiting.length > 0) letGo(this.#waiting.shift()!)?.reject(failure);
  }

  #sendWaiting(): void {
    while (this.#sent.size < MAX_SENT_CALLS && this.#waiting.length > 0) {
      const request = this.#waiting.shift()!;
      if (!request.message) continue;
      this.#sent.set(request.id, request);
      request.queued = this.#send(request.message);
      request.message = undefined;
    }
  }
}

/** Ends all use of the caller's buffers, and gives its promise if that has yet to settle. */
function letGo(request: Request): PromiseWithResolvers<unknown> | undefined {
  const { waiter } = request;
  request.queued?.detach();
  request.message = request.queued = request.waiter = undefined;
  return waiter;
}
