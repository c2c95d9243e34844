// The web port's connections, and how long each client may keep us waiting.

import type { Log } from "../../../../base/log.ts";
import {
  BODY_STALL_MILLISECONDS,
  BURST_SHARE,
  FIRST_HEAD_MILLISECONDS,
  GIVE_WAY_MILLISECONDS,
  IDLE_MILLISECONDS,
} from "./limits.ts";

/** A request, until its answer has been delivered. HTTP/2 has several on a connection. */
export class Exchange {
  readonly controller: AbortController = new AbortController();
  /** Since when it has waited for the client. Infinity while the work is ours. */
  waitingSince = Infinity;
  deadline = Infinity;

  get givesWayAt(): number {
    return this.waitingSince + GIVE_WAY_MILLISECONDS;
  }

  watchUpload(request: Request): Request {
    const { url, method, headers } = request;
    if (method !== "PUT" && method !== "POST") return request;
    let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
    const body = new ReadableStream<Uint8Array>({
      pull: async (controller) => {
        this.waitingSince = performance.now();
        this.deadline = this.waitingSince + BODY_STALL_MILLISECONDS;
        const next = await (reader ??= request.body?.getReader())?.read();
        this.waitingSince = this.deadline = Infinity;
        if (next?.value) controller.enqueue(next.value);
        else controller.close();
      },
      cancel: (reason) => reader?.cancel(reason),
    }, { highWaterMark: 0 });
    const watched = new Request("http://localhost/", { method, headers, body });
    // As it was sent: the constructor would refuse some, and resolve a child named "..".
    return Object.defineProperty(watched, "url", { value: url });
  }

  /** A file may be paused for any time, but one that moves must not be taken for paused. */
  watchDownload(response: Response): Response {
    this.waitingSince = performance.now();
    if (!response.headers.has("content-length") || !response.body) return response;
    const reader = response.body.getReader();
    const body = new ReadableStream<Uint8Array>({
      pull: async (controller) => {
        this.waitingSince = Infinity;
        const { value } = await reader.read();
        this.waitingSince = performance.now();
        if (value) controller.enqueue(value);
        else controller.close();
      },
      cancel: (reason) => reader.cancel(reason),
    }, { highWaterMark: 0 });
    return new Response(body, response);
  }
}

export class Client {
  /** Ends its connection. */
  readonly controller: AbortController = new AbortController();
  ended?: Promise<void>;
  readonly exchanges: Set<Exchange> = new Set();
  idleSince = performance.now();
  idleTimeout = FIRST_HEAD_MILLISECONDS;

  constructor(readonly peer: Deno.NetAddr) {}

  get deadline(): number {
    if (this.exchanges.size === 0) return this.idleSince + this.idleTimeout;
    return Math.min(...this.exchanges.values().map(({ deadline }) => deadline));
  }

  /** From when it may be closed to make room for another. */
  get givesWayAt(): number {
    if (this.exchanges.size === 0) return this.idleSince;
    return Math.max(...this.exchanges.values().map(({ givesWayAt }) => givesWayAt));
  }
}

export class Clients {
  readonly open: Set<Client> = new Set();
  readonly exchanges: Set<Exchange> = new Set();
  readonly #limit: number;
  readonly #log: Log;
  #isFull = false;

  constructor(limit: number, log: Log) {
    this.#limit = limit;
    this.#log = log;
  }

  /** It cannot wait for the next sweep. */
  get isOverrun(): boolean {
    return this.open.size > this.#limit * (1 + BURST_SHARE);
  }

  /** Undefined when there is no room. */
  begin(client: Client, completed: Promise<void>): Exchange | undefined {
    const now = performance.now();
    const isBusy = this.exchanges.size >= this.#limit &&
      [...this.exchanges].filter(({ givesWayAt }) => givesWayAt > now).length >= this.#limit;
    if (isBusy) return void completed.catch(() => {});
    const exchange = new Exchange();
    for (const set of [this.exchanges, client.exchanges]) set.add(exchange);
    completed.catch(() => exchange.controller.abort()).finally(() => {
      for (const set of [this.exchanges, client.exchanges]) set.delete(exchange);
      client.idleSince = performance.now();
      client.idleTimeout = IDLE_MILLISECONDS;
    });
    return exchange;
  }

  /** Takes out those to hang up on: the late ones, and any excess that can give way. */
  sweep(): Client[] {
    const now = performance.now();
    const late = [...this.open].filter(({ deadline }) => deadline <= now);
    for (const client of late) this.open.delete(client);
    const excess = Math.max(0, this.open.size - this.#limit);
    const yielding = excess === 0 ? [] : [...this.open]
      .filter(({ givesWayAt }) => givesWayAt <= now)
      .sort((a, b) => a.givesWayAt - b.givesWayAt)
      .slice(0, excess);
    for (const client of yielding) this.open.delete(client);
    if (excess > 0 && !this.#isFull) {
      this.#log("warning", `${this.#limit} web connections are open, which is the limit`);
    }
    this.#isFull = excess > 0;
    return [...late, ...yielding];
  }
}
