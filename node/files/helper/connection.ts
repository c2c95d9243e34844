// A gateway's connection to its helper: kept up, and tried again with backoff when lost.

import type { Furl } from "../../../core/addresses.ts";
import { type Clock, settlesWithin } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { TahoeError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import type { Remote } from "../../foolscap/remote.ts";
import type { Tub } from "../../foolscap/tub.ts";
import { unlessAborted } from "../../../base/cancel.ts";
import { stayConnected } from "../../net/reconnect.ts";
import { ANSWER_MILLISECONDS, PATIENCE_MILLISECONDS } from "./limits.ts";
import { HELPER, HELPER_V1 } from "./protocol.ts";

export interface LinkOptions {
  readonly furl: Furl;
  readonly tub: Pick<Tub, "connect">;
  readonly clock: Clock;
  /** From 0 up to 1. */
  readonly random: () => number;
  readonly log: Log;
}

export class HelperLink implements AsyncDisposable {
  /** Why it is not connected. */
  lastError?: string;
  readonly #options: LinkOptions;
  readonly #closed = new AbortController();
  readonly #firstTry = Promise.withResolvers<void>();
  readonly #patience: Promise<unknown>;
  readonly #running: Promise<void>;
  #visit?: { helper: Remote<typeof HELPER>; end(reason: Error): void };

  constructor(options: LinkOptions) {
    this.#options = options;
    this.#patience = settlesWithin(options.clock, PATIENCE_MILLISECONDS, this.#firstTry.promise);
    this.#running = stayConnected(options, {
      name: "the helper, so uploads go directly",
      visit: (onUp) => this.#connect(onUp),
      onDown: (reason) => {
        this.#visit = undefined;
        this.lastError = reason;
        this.#firstTry.resolve();
      },
      signal: this.#closed.signal,
    });
  }

  /** `host:port`, while it is connected. */
  get address(): string | undefined {
    return this.#visit?.helper.address;
  }

  /** Undefined while the helper is down. */
  async helper(): Promise<Remote<typeof HELPER> | undefined> {
    await this.#patience;
    return this.#visit?.helper;
  }

  /** Spares later uploads the wait for a helper that has gone silent, until it answers again. */
  giveUp(helper: Remote<typeof HELPER>, reason: string): void {
    if (this.#visit?.helper === helper) this.#visit.end(new Error(reason));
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
      this.#visit = { helper, end: givenUp.reject };
      onUp();
      this.#firstTry.resolve();
      log("info", `connected to the helper at ${helper.address}`);
      await unlessAborted(Promise.race([helper.lost, givenUp.promise]), signal);
    } finally {
      helper.release();
    }
  }
}
