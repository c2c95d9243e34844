// HTTP to one server, over connections that are kept open.

import { Limiter } from "../../../base/limiter.ts";
import { TahoeError } from "../../../base/errors.ts";
import { onAbort } from "../../../base/cancel.ts";
import { Watchdog } from "../../../base/watchdog.ts";
import type { ReusableStream } from "../stream.ts";
import { type Answer, ClientConnection, type Question } from "./connection.ts";

/** `Infinity` lifts a limit. */
export interface PoolOptions {
  /** For the Host header, and for messages. */
  readonly host: string;
  connect(signal: AbortSignal): Promise<ReusableStream>;
  readonly maxConnections: number;
  readonly connectMilliseconds: number;
  readonly stallMilliseconds: number;
  readonly idleMilliseconds: number;
}

export interface AskOptions {
  /** Whether it is harmless for the server to get the question twice. */
  readonly isRepeatable: boolean;
  /** Goes ahead of those that wait, and may use the connection that is kept for this. */
  readonly isUrgent?: boolean;
  readonly signal?: AbortSignal;
}

export class HttpPool {
  readonly #options: PoolOptions;
  /** The most recently used is last, and is taken first, so that the others can expire. */
  readonly #idle: { connection: ClientConnection; since: number }[] = [];
  readonly #sweeper = new Watchdog(() => this.#sweep());
  /** One for each question in progress: it ends whatever that question is waiting for. */
  readonly #interrupts = new Set<(reason: unknown) => void>();
  readonly #limiter: Limiter;
  #closure?: TahoeError;

  constructor(options: PoolOptions) {
    this.#options = options;
    this.#limiter = new Limiter(options.maxConnections);
  }

  /** Disposing of the answer frees its connection, for reuse if the body was read to its end. */
  async ask(
    question: Question,
    { isRepeatable, isUrgent = false, signal }: AskOptions,
  ): Promise<Answer & Disposable> {
    signal?.throwIfAborted();
    if (this.#closure) throw this.#closure;
    question = { ...question, headers: [["Host", this.#options.host], ...question.headers] };
    const stop = new AbortController();
    const interrupt = (reason: unknown) => stop.abort(reason);
    using held = new DisposableStack();
    held.use(onAbort(signal, () => interrupt(signal?.reason)));
    this.#interrupts.add(interrupt);
    held.defer(() => this.#interrupts.delete(interrupt));
    held.defer(await this.#limiter.acquire({ isUrgent, signal: stop.signal }));

    const askOver = async (connection: ClientConnection): Promise<Answer & Disposable> => {
      using lent = new DisposableStack();
      lent.defer(() => this.#putBack(connection));
      lent.use(onAbort(stop.signal, () => connection.close(stop.signal.reason)));
      const answer = await connection.ask(question);
      held.use(lent.move());
      const kept = held.move();
      return { ...answer, [Symbol.dispose]: () => kept.dispose() };
    };
    const pooled = this.#takeIdle();
    try {
      if (pooled) return await askOver(pooled);
    } catch (error) {
      // The server may have hung up on the idle connection just as we took it.
      if (!isRepeatable || pooled?.wasAnswered || pooled?.hasStalled) throw error;
    }
    stop.signal.throwIfAborted();
    return await askOver(await this.#connect(stop));
  }

  /** Questions in progress fail as `unreachable`, and so do later ones. */
  close(): void {
    const { host } = this.#options;
    this.#closure ??= new TahoeError("unreachable", `the client of ${host} is closed`);
    this.#sweeper[Symbol.dispose]();
    for (const interrupt of this.#interrupts) interrupt(this.#closure);
    for (const { connection } of this.#idle.splice(0)) connection.close();
  }

  #putBack(connection: ClientConnection): void {
    if (!connection.isReusable) return connection.close();
    connection.rest();
    if (this.#idle.push({ connection, since: performance.now() }) === 1) this.#sweep();
  }

  async #connect(stop: AbortController): Promise<ClientConnection> {
    const { connect, connectMilliseconds: milliseconds, stallMilliseconds } = this.#options;
    using watchdog = new Watchdog(() => {
      stop.abort(new TahoeError("unreachable", `no connection in ${milliseconds / 1000} seconds`));
    });
    watchdog.allow(milliseconds);
    return new ClientConnection(await connect(stop.signal), stallMilliseconds);
  }

  #takeIdle(): ClientConnection | undefined {
    for (let entry; (entry = this.#idle.pop());) {
      if (entry.connection.isReusable) return entry.connection;
      entry.connection.close();
    }
  }

  #sweep(): void {
    while (this.#idle.length > 0) {
      const left = this.#idle[0].since + this.#options.idleMilliseconds - performance.now();
      if (left > 0) return this.#sweeper.allow(left);
      this.#idle.shift()!.connection.close();
    }
  }
}
