// HTTPS to one pinned server.

import { hostAndPort, type Location } from "../../../core/addresses.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import type { Dial } from "../dial.ts";
import {
  CONNECT_MILLISECONDS,
  MAX_MESSAGE_SIZE,
  MAX_POOL_CONNECTIONS,
  POOL_IDLE_MILLISECONDS,
  STALL_MILLISECONDS,
} from "../limits.ts";
import { PinnedDialler } from "../tls/pinned_dialler.ts";
import type { Pin } from "../tls/pinned_tls.ts";
import type { Answer, Question } from "./connection.ts";
import { type AskOptions, HttpPool } from "./pool.ts";

export interface HttpsOptions {
  readonly location: Location;
  readonly pin: Pin;
  readonly dial: Dial;
  readonly stallMilliseconds?: number;
}

export class HttpsPool {
  readonly #place: string;
  readonly #pool: HttpPool;

  constructor({ location, pin, dial, stallMilliseconds }: HttpsOptions) {
    const dialler = new PinnedDialler(location, pin, dial);
    this.#place = hostAndPort(location);
    this.#pool = new HttpPool({
      host: this.#place,
      connect: (signal) => dialler.dial(signal),
      maxConnections: MAX_POOL_CONNECTIONS,
      connectMilliseconds: stallMilliseconds ?? CONNECT_MILLISECONDS,
      stallMilliseconds: stallMilliseconds ?? STALL_MILLISECONDS,
      idleMilliseconds: POOL_IDLE_MILLISECONDS,
    });
  }

  /** `take` reads the answer. Once this settles, neither it nor a body of parts is in use. */
  async ask<Result>(
    question: Question,
    take: (answer: Answer) => Promise<Result>,
    options: AskOptions,
  ): Promise<Result> {
    try {
      using answer = await this.#pool.ask(question, options);
      const result = await take(answer);
      if (answer.keepsAlive) await answer.body.skip(MAX_MESSAGE_SIZE);
      return result;
    } catch (error) {
      options.signal?.throwIfAborted();
      throw this.#explain(error);
    }
  }

  /** Questions in progress fail as `unreachable`, and so do later ones. */
  close(): void {
    this.#pool.close();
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
