// A gateway's connection to its helper: kept up, and tried again with backoff when lost.

import type { Furl } from "../../../core/addresses.ts";
import { type Clock, settlesWithin, sleep } from "../../../core/clock.ts";
import { withDeadline } from "../../../core/deadline.ts";
import { messageOf, TahoeError } from "../../../core/errors.ts";
import type { Log } from "../../../core/log.ts";
import { redact } from "../../../core/redact.ts";
import type { Remote } from "../../foolscap/remote.ts";
import type { Tub } from "../../foolscap/tub.ts";
import { unlessAborted } from "../../net/cancel.ts";
import { ANSWER_MILLISECONDS, PATIENCE_MILLISECONDS } from "./limits.ts";
import { HELPER, HELPER_V1 } from "./protocol.ts";

const FIRST_RETRY_MILLISECONDS = 250;
const LAST_RETRY_MILLISECONDS = 30_000;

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
  #visit?: { helper: Remote<typeof HELPER>; end(reason: string): void };

  constructor(options: LinkOptions) {
    this.#options = options;
    this.#patience = settlesWithin(options.clock, PATIENCE_MILLISECONDS, this.#firstTry.promise);
    this.#running = this.#stayConnected();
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
    if (this.#visit?.helper === helper) this.#visit.end(reason);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#closed.abort();
    await this.#running;
  }

  async #stayConnected(): Promise<void> {
    const { clock, random, log } = this.#options;
    const { signal } = this.#closed;
    for (let failures = 0; !signal.aborted; failures++) {
      const start = clock.monotonic();
      const reason = redact(await this.#connect().catch(messageOf));
      const wasConnected = this.#visit !== undefined;
      this.#visit = undefined;
      this.#firstTry.resolve();
      if (signal.aborted) return;
      if (wasConnected || reason !== this.lastError) {
        const what = wasConnected ? "lost" : "cannot reach";
        log("warning", `${what} the helper, so uploads go directly: ${reason}`);
      }
      this.lastError = reason;
      if (wasConnected && clock.monotonic() - start > PATIENCE_MILLISECONDS) failures = 0;
      const delay = Math.min(FIRST_RETRY_MILLISECONDS * 2 ** failures, LAST_RETRY_MILLISECONDS);
      await sleep(clock, delay * (0.75 + random() / 2), signal).catch(() => {});
    }
  }

  /** Lasts as long as one connection does, and resolves to why it ended. */
  async #connect(): Promise<string> {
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
      const ended = Promise.withResolvers<string>();
      helper.lost.then(() => ended.resolve("the connection ended"));
      this.#visit = { helper, end: ended.resolve };
      this.#firstTry.resolve();
      log("info", `connected to the helper at ${helper.address}`);
      return await unlessAborted(ended.promise, signal);
    } finally {
      helper.release();
    }
  }
}
