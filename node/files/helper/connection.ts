// A gateway's connection to its helper: kept up, and tried again with backoff when lost.

import type { Furl } from "../../../core/addresses.ts";
import { type Clock, settlesWithin } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import type { Remote } from "../../foolscap/codec.ts";
import type { Tub } from "../../foolscap/tub.ts";
import { unlessAborted } from "../../../base/cancel.ts";
import { stayConnected } from "../../net/reconnect.ts";
import { ANSWER_MILLISECONDS, DIAL_WAIT_MILLISECONDS } from "./limits.ts";
import { HELPER, HELPER_V1 } from "./protocol.ts";

export interface HelperConnectionOptions {
  readonly furl: Furl;
  readonly tub: Pick<Tub, "connect">;
  readonly clock: Clock;
  /** From 0 up to 1. */
  readonly random: () => number;
  readonly log: Log;
}

export class HelperConnection implements AsyncDisposable {
  /** Why it is not connected. */
  lastError?: string;
  readonly #options: HelperConnectionOptions;
  readonly #closed = new AbortController();
  readonly #firstTry = Promise.withResolvers<void>();
  readonly #firstWait: Promise<unknown>;
  readonly #running: Promise<void>;
  #current?: { helper: Remote<typeof HELPER>; end(reason: Error): void };

  constructor(options: HelperConnectionOptions) {
    this.#options = options;
    this.#firstWait = settlesWithin(options.clock, DIAL_WAIT_MILLISECONDS, this.#firstTry.promise);
    this.#running = stayConnected(options, {
      name: "the helper, so uploads go directly",
      runConnection: (onUp) => this.#connect(onUp),
      onDown: (reason) => {
        this.#current = undefined;
        this.lastError = reason;
        this.#firstTry.resolve();
      },
      signal: this.#closed.signal,
    });
  }

  /** `host:port`, while it is connected. */
  get address(): string | undefined {
    return this.#current?.helper.address;
  }

  /** Undefined while the helper is down. */
  async helper(): Promise<Remote<typeof HELPER> | undefined> {
    await this.#firstWait;
    return this.#current?.helper;
  }

  /** Spares later uploads the wait for a helper that has gone silent, until it answers again. */
  giveUp(helper: Remote<typeof HELPER>, reason: string): void {
    if (this.#current?.helper === helper) this.#current.end(new Error(reason));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#closed.abort();
    await this.#running;
  }

  async #connect(onUp: () => void): Promise<void> {
    const { furl, tub, clock, log } = this.#options;
    const { signal } = this.#closed;
    const helper = await tub.connect(furl, HELPER, signal);
    try {
      const version = await withDeadline(clock, ANSWER_MILLISECONDS, signal, (signal) => {
        return helper.call("get_version", {}, signal);
      });
      if (!version.has(HELPER_V1)) {
        throw new TahoeError("unsupported", "helper.furl leads to something other than a helper");
      }
      const givenUp = Promise.withResolvers<never>();
      this.#current = { helper, end: givenUp.reject };
      onUp();
      this.#firstTry.resolve();
      log("info", `connected to the helper at ${helper.address}`);
      await unlessAborted(Promise.race([helper.lost, givenUp.promise]), signal);
    } finally {
      helper.release();
    }
  }
}
