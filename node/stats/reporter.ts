// A node's side of a gatherer: it stays connected, so that it can be polled from behind NAT.

import type { Furl } from "../../core/addresses.ts";
import { type Clock, sleep } from "../../core/clock.ts";
import { withDeadline } from "../../core/deadline.ts";
import { messageOf } from "../../core/errors.ts";
import type { Log } from "../../core/log.ts";
import { redact } from "../../core/redact.ts";
import { Local } from "../foolscap/remote.ts";
import type { Tub } from "../foolscap/tub.ts";
import { unlessAborted } from "../net/cancel.ts";
import { gauge } from "./metrics.ts";
import { GATHERER, PROVIDER } from "./protocol.ts";
import { figuresOf, shortNickname } from "./reports.ts";
import type { Figures, Statistics } from "./statistics.ts";

const ANSWER_MILLISECONDS = 60_000;
const FIRST_RETRY_MILLISECONDS = 250;
const LAST_RETRY_MILLISECONDS = 30_000;

export interface ReporterOptions {
  readonly furl: Furl;
  readonly nickname: string;
  readonly statistics: Statistics;
  readonly tub: Tub;
  readonly clock: Clock;
  /** From 0 up to 1. */
  readonly random: () => number;
  readonly log: Log;
}

export class Reporter implements AsyncDisposable {
  readonly #options: ReporterOptions;
  readonly #closed = new AbortController();
  readonly #running: Promise<void>;
  #connectedAt?: number;

  constructor(options: ReporterOptions) {
    this.#options = options;
    const help = "Whether this node is connected to its stats gatherer.";
    options.statistics.add({
      metrics: () => [gauge("stats_gatherer_connected", help, +(this.#connectedAt !== undefined))],
    });
    this.#running = this.#stayConnected();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#closed.abort();
    await this.#running;
  }

  async #stayConnected(): Promise<void> {
    const { clock, random, log } = this.#options;
    const { signal } = this.#closed;
    let lastReason: string | undefined;
    for (let failures = 0; !signal.aborted; failures++) {
      const reason = redact(await this.#visit().then(() => "the connection ended", messageOf));
      if (signal.aborted) return;
      const since = this.#connectedAt;
      this.#connectedAt = undefined;
      if (since !== undefined) {
        log("warning", `lost the stats gatherer: ${reason}`);
        // One that hangs up as soon as it has answered is not dialled any sooner for that.
        if (clock.monotonic() - since > LAST_RETRY_MILLISECONDS / 10) failures = 0;
      } else if (reason !== lastReason) {
        log("warning", `cannot reach the stats gatherer: ${reason}`);
      }
      lastReason = reason;
      const delay = Math.min(FIRST_RETRY_MILLISECONDS * 2 ** failures, LAST_RETRY_MILLISECONDS);
      await sleep(clock, delay * (0.75 + random() / 2), signal).catch(() => {});
    }
  }

  /** Lasts as long as one connection does. */
  async #visit(): Promise<void> {
    const { furl, nickname, statistics, tub, clock, log } = this.#options;
    const { signal } = this.#closed;
    const provider = new Local(PROVIDER, {
      async get_stats() {
        const { counters, stats } = await statistics.snapshot();
        return { counters: toWire(counters), stats: toWire(stats) };
      },
    });
    const gatherer = await tub.connect(furl, GATHERER, signal);
    try {
      await withDeadline(clock, ANSWER_MILLISECONDS, signal, (signal) => {
        return gatherer.call("provide", { provider, nickname: shortNickname(nickname) }, signal);
      });
      this.#connectedAt = clock.monotonic();
      log("info", `connected to the stats gatherer at ${gatherer.address}`);
      await unlessAborted(gatherer.lost, signal);
    } finally {
      gatherer.release();
    }
  }
}

function toWire(figures: Figures): Map<string, number | undefined> {
  const allowed = Object.entries(figuresOf(Object.entries(figures)));
  return new Map(allowed.map(([name, value]) => [name, value ?? undefined]));
}
