// A node's side of a gatherer: it stays connected, so that it can be polled from behind NAT.

import type { Furl } from "../../core/addresses.ts";
import type { Clock } from "../../base/clock.ts";
import { withDeadline } from "../../base/deadline.ts";
import type { Log } from "../../base/log.ts";
import { Local } from "../foolscap/remote.ts";
import type { Tub } from "../foolscap/tub.ts";
import { unlessAborted } from "../../base/cancel.ts";
import { stayConnected } from "../net/reconnect.ts";
import { gauge } from "./metrics.ts";
import { GATHERER, PROVIDER } from "./protocol.ts";
import { figuresOf, shortNickname } from "./reports.ts";
import type { Figures, Statistics } from "./statistics.ts";

const ANSWER_MILLISECONDS = 60_000;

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
  #isConnected = false;

  constructor(options: ReporterOptions) {
    this.#options = options;
    const help = "Whether this node is connected to its stats gatherer.";
    options.statistics.add({
      metrics: () => [gauge("stats_gatherer_connected", help, +this.#isConnected)],
    });
    this.#running = stayConnected(options, {
      name: "the stats gatherer",
      runConnection: (onUp) => this.#runConnection(onUp),
      onDown: () => this.#isConnected = false,
      signal: this.#closed.signal,
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#closed.abort();
    await this.#running;
  }

  async #runConnection(onUp: () => void): Promise<void> {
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
      this.#isConnected = true;
      onUp();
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
