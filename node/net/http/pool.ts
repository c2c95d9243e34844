// HTTPS to one pinned server, over a few connections that are kept open.

import { hostAndPort, type Location } from "../../../core/addresses.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import { onAbort } from "../../../base/cancel.ts";
import type { Dial } from "../dial.ts";
import {
  CONNECT_MILLISECONDS,
  MAX_POOL_CONNECTIONS,
  POOL_IDLE_MILLISECONDS,
  STALL_MILLISECONDS,
} from "../limits.ts";
import { PinnedDialler } from "../tls/pinned_dialler.ts";
import type { Pin } from "../tls/pinned_tls.ts";
import { Watchdog } from "../../../base/watchdog.ts";
import { type Answer, ClientConnection, type Question } from "./connection.ts";

export interface PoolOptions {
  readonly location: Location;
  readonly pin: Pin;
  readonly dial: Dial;
  readonly stallMilliseconds?: number;
}

export interface AskOptions {
  /** Whether it is harmless for the server to get the question twice. */
  readonly isRepeatable: boolean;
  /** Goes ahead of those that wait, and may use the connection that is kept for this. */
  readonly isUrgent?: boolean;
  readonly signal?: AbortSignal;
}

export class HttpsPool {
  readonly #options: PoolOptions;
  readonly #place: string;
  readonly #dialler: PinnedDialler;
  /** The most recently used is last, and is taken first, so that the others can expire. */
  readonly #idle: { connection: ClientConnection; since: number }[] = [];
  readonly #sweeper = new Watchdog(() => this.#sweep());
  /** One for each question in progress: it ends whatever that question is waiting for. */
  readonly #interrupts = new Set<(reason: unknown) => void>();
  readonly #waiting = { urgent: new Set<() => void>(), other: new Set<() => void>() };
  #busy = 0;
  #closure?: TahoeError;

  constructor(options: PoolOptions) {
    this.#options = options;
    this.#place = hostAndPort(options.location);
    this.#dialler = new PinnedDialler(options.location, options.pin, options.dial);
  }

  /** `take` reads the answer. Once this settles, neither it nor the question's body is in use. */
  async ask<Result>(
    question: Question,
    take: (answer: Answer) => Promise<Result>,
    { isRepeatable, isUrgent = false, signal }: AskOptions,
  ): Promise<Result> {
    signal?.throwIfAborted();
    if (this.#closure) throw this.#closure;
    question = { ...question, headers: [["Host", this.#place], ...question.headers] };
    const stop = new AbortController();
    const interrupt = (reason: unknown) => stop.abort(reason);
    using held = new DisposableStack();
    held.use(onAbort(signal, () => interrupt(signal?.reason)));
    this.#interrupts.add(interrupt);
    held.defer(() => this.#interrupts.delete(interrupt));
    await this.#takeTurn(isUrgent, stop.signal);
    held.defer(() => this.#endTurn());

    try {
      const pooled = this.#takeIdle();
      try {
        if (pooled) return await this.#exchange(pooled, question, take, stop.signal);
      } catch (error) {
        // The server may have hung up on the idle connection just as we took it.
        if (!isRepeatable || pooled?.wasAnswered || pooled?.hasStalled) throw error;
      }
      stop.signal.throwIfAborted();
      return await this.#exchange(await this.#connect(stop), question, take, stop.signal);
    } catch (error) {
      signal?.throwIfAborted();
      throw this.#explain(error);
    }
  }

  /** Questions in progress fail as `unreachable`, and so do later ones. */
  close(): void {
    this.#closure ??= new TahoeError("unreachable", `the client of ${this.#place} is closed`);
    this.#sweeper[Symbol.dispose]();
    for (const interrupt of this.#interrupts) interrupt(this.#closure);
    for (const { connection } of this.#idle.splice(0)) connection.close();
  }

  async #exchange<Result>(
    connection: ClientConnection,
    question: Question,
    take: (answer: Answer) => Promise<Result>,
    signal: AbortSignal,
  ): Promise<Result> {
    using _ = onAbort(signal, () => connection.close(signal.reason));
    try {
      return await connection.exchange(question, take);
    } finally {
      if (!connection.isReusable) connection.close();
      else if (this.#idle.push({ connection, since: performance.now() }) === 1) this.#sweep();
    }
  }

  async #connect(stop: AbortController): Promise<ClientConnection> {
    const { stallMilliseconds } = this.#options;
    const milliseconds = stallMilliseconds ?? CONNECT_MILLISECONDS;
    using watchdog = new Watchdog(() => {
      stop.abort(new TahoeError("unreachable", `no connection in ${milliseconds / 1000} seconds`));
    });
    watchdog.allow(milliseconds);
    const stream = await this.#dialler.dial(stop.signal);
    return new ClientConnection(stream, stallMilliseconds ?? STALL_MILLISECONDS);
  }

  #takeIdle(): ClientConnection | undefined {
    for (let entry; (entry = this.#idle.pop());) {
      if (entry.connection.isReusable) return entry.connection;
      entry.connection.close();
    }
  }

  #sweep(): void {
    while (this.#idle.length > 0) {
      const left = this.#idle[0].since + POOL_IDLE_MILLISECONDS - performance.now();
      if (left > 0) return this.#sweeper.allow(left);
      this.#idle.shift()!.connection.close();
    }
  }

  async #takeTurn(isUrgent: boolean, signal: AbortSignal): Promise<void> {
    if (this.#hasRoom(isUrgent)) return void this.#busy++;
    const line = isUrgent ? this.#waiting.urgent : this.#waiting.other;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    line.add(resolve);
    using _ = onAbort(signal, () => line.delete(resolve) && reject(signal.reason));
    await promise;
  }

  #endTurn(): void {
    this.#busy--;
    const { urgent, other } = this.#waiting;
    const line = urgent.size > 0 ? urgent : other;
    const [next] = line;
    if (!next || !this.#hasRoom(line === urgent)) return;
    line.delete(next);
    this.#busy++;
    next();
  }

  #hasRoom(isUrgent: boolean): boolean {
    return this.#busy < MAX_POOL_CONNECTIONS + (isUrgent ? 1 : 0);
  }

  #explain(error: unknown): TahoeError {
    const known = error instanceof TahoeError ? error : undefined;
    if (known?.message.includes(this.#place)) return known;
    return new TahoeError(known?.kind ?? "unreachable", `${this.#place}: ${messageOf(error)}`, {
      hint: known?.hint,
      cause: error,
    });
  }
}
