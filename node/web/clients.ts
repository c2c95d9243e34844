// The web port's connections, and how long each client may keep us waiting.

import type { Log } from "../../core/log.ts";
import {
  BODY_STALL_MILLISECONDS,
  FIRST_HEAD_MILLISECONDS,
  GIVE_WAY_MILLISECONDS,
  IDLE_MILLISECONDS,
  MAX_CONNECTIONS,
} from "./limits.ts";

/** A request, until its answer has been delivered. HTTP/2 has several on a connection. */
export class Exchange {
  readonly controller: AbortController = new AbortController();
  /** Since when it has waited for the client. Infinity while the work is ours. */
  waitingSince = Infinity;
  deadline = Infinity;
  isUpgrade = false;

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
    this.isUpgrade = response.status === 101;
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

class Client {
  readonly exchanges = new Set<Exchange>();
  idleSince = performance.now();
  patience = FIRST_HEAD_MILLISECONDS;

  get deadline(): number {
    if (this.exchanges.size === 0) return this.idleSince + this.patience;
    return Math.min(...this.exchanges.values().map(({ deadline }) => deadline));
  }

  /** From when it may be closed to make room for another. */
  get givesWayAt(): number {
    if (this.exchanges.size === 0) return this.idleSince;
    return Math.max(...this.exchanges.values().map(({ givesWayAt }) => givesWayAt));
  }
}

export class Clients {
  readonly exchanges: Set<Exchange> = new Set();
  readonly #byPeer = new Map<string, Client>();
  readonly #log: Log;
  #isFull = false;

  constructor(log: Log) {
    this.#log = log;
  }

  /** Undefined when there is no room. Without `peer`, its connection is not watched. */
  begin(peer: string | undefined, completed: Promise<void>): Exchange | undefined {
    const now = performance.now();
    const isBusy = this.exchanges.size >= MAX_CONNECTIONS &&
      [...this.exchanges].filter(({ givesWayAt }) => givesWayAt > now).length >= MAX_CONNECTIONS;
    if (isBusy) return void completed.catch(() => {});
    const client = peer === undefined ? new Client() : this.#clientAt(peer);
    const exchange = new Exchange();
    for (const set of [this.exchanges, client.exchanges]) set.add(exchange);
    completed.catch(() => exchange.controller.abort()).finally(() => {
      for (const set of [this.exchanges, client.exchanges]) set.delete(exchange);
      // A WebSocket has its own pings and its own limit.
      client.idleSince = exchange.isUpgrade ? Infinity : performance.now();
      client.patience = IDLE_MILLISECONDS;
    });
    return exchange;
  }

  /** `sockets` has every open connection, by its peer, with the way to hang up on it. */
  sweep(sockets: ReadonlyMap<string, () => void>): void {
    const now = performance.now();
    const drop = (peer: string): void => {
      for (const { controller } of this.#clientAt(peer).exchanges) controller.abort();
      this.#byPeer.delete(peer);
    };
    for (const peer of this.#byPeer.keys()) if (!sockets.has(peer)) this.#byPeer.delete(peer);
    const all = [...sockets.keys()].map((peer) => ({ peer, client: this.#clientAt(peer) }));
    const late = all.filter(({ client }) => client.deadline <= now);
    const excess = Math.max(0, all.length - late.length - MAX_CONNECTIONS);
    const yielding = excess === 0 ? [] : all
      .filter(({ client }) => client.deadline > now && client.givesWayAt <= now)
      .sort((a, b) => a.client.givesWayAt - b.client.givesWayAt);
    const leaving = [...late, ...yielding.slice(0, excess)].map(({ peer }) => peer);
    for (const peer of leaving) sockets.get(peer)!();
    leaving.forEach(drop);
    if (excess > 0 && !this.#isFull) {
      this.#log("warning", `${MAX_CONNECTIONS} web connections are open, which is the limit`);
    }
    this.#isFull = excess > 0;
  }

  #clientAt(peer: string): Client {
    if (!this.#byPeer.has(peer)) this.#byPeer.set(peer, new Client());
    return this.#byPeer.get(peer)!;
  }
}
