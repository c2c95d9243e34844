// Polls the nodes that have offered their statistics, and keeps the latest of each in stats.json.

import { join } from "node:path";
import { replaceFile } from "../../base/system/durable.ts";
import { toBase32 } from "../../core/base32.ts";
import type { Clock } from "../../base/clock.ts";
import { withDeadline } from "../../base/deadline.ts";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { redact } from "../../core/redact.ts";
import { Turns } from "../../base/turns.ts";
import { Local } from "../foolscap/remote.ts";
import type { Remote } from "../foolscap/codec.ts";
import { GATHERER, type PROVIDER } from "./protocol.ts";
import { figuresOf, formatReports, MAX_NODES, QUIET_SECONDS, readReports } from "./reports.ts";
import { type Report, REPORTS_FILE, shortNickname } from "./reports.ts";

export const POLL_MILLISECONDS = 60_000;
export const ANSWER_MILLISECONDS = 30_000;
/** Answers that arrive within this time share one write. */
export const SAVE_MILLISECONDS = 1000;

export interface GathererOptions {
  readonly directory: string;
  readonly clock: Clock;
  readonly log: Log;
}

export interface GatheredNode extends Report {
  readonly tubId: string;
  /** Disconnected, or without an answer to the last few polls. */
  readonly isQuiet: boolean;
}

interface Provider {
  readonly remote: Remote<typeof PROVIDER>;
  readonly nickname: string;
  readonly dropped: AbortController;
  readonly unwatch: () => void;
  lastError?: string;
}

export class Gatherer implements AsyncDisposable {
  readonly service: Local<typeof GATHERER> = new Local(GATHERER, {
    provide: ({ provider: remote, nickname }, caller) => {
      const tubId = toBase32(caller.tubId);
      this.#admit(tubId);
      const provider: Provider = {
        remote,
        nickname: shortNickname(nickname),
        dropped: new AbortController(),
        unwatch: caller.onDisconnect(() => {
          if (this.#providers.get(tubId) !== provider) return;
          this.#options.log("info", `${nameOf(tubId, provider)} is disconnected`);
          this.#drop(tubId);
        }),
      };
      this.#providers.set(tubId, provider);
      this.#options.log("info", `collecting from ${nameOf(tubId, provider)}`);
      this.#poll(tubId, provider);
    },
  });

  readonly #options: GathererOptions;
  readonly #path: string;
  /** Both by the tub ID that the node proved. */
  readonly #reports: Map<string, Report>;
  readonly #providers = new Map<string, Provider>();
  readonly #writes = new Turns();
  #cancelPoll = (): void => {};
  #cancelSave?: () => void;

  private constructor(options: GathererOptions, path: string, reports: Map<string, Report>) {
    this.#options = options;
    this.#path = path;
    this.#reports = reports;
  }

  static async open(options: GathererOptions): Promise<Gatherer> {
    const path = join(options.directory, REPORTS_FILE);
    const gatherer = new Gatherer(options, path, await recall(path, options));
    await gatherer.#save();
    gatherer.#pollEachMinute();
    return gatherer;
  }

  get reports(): ReadonlyMap<string, Report> {
    return this.#reports;
  }

  get nodes(): GatheredNode[] {
    const now = this.#options.clock.now() / 1000;
    return [...this.#reports].map(([tubId, report]) => {
      const isQuiet = !this.#providers.has(tubId) || now - report.timestamp > QUIET_SECONDS;
      return { ...report, tubId, isQuiet };
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#cancelPoll();
    for (const tubId of [...this.#providers.keys()]) this.#drop(tubId);
    await this.#save();
  }

  #admit(tubId: string): void {
    this.#drop(tubId);
    if (this.#providers.size < MAX_NODES) return;
    throw new TahoeError("too-large", `the gatherer already collects from ${MAX_NODES} nodes`);
  }

  #drop(tubId: string): void {
    const provider = this.#providers.get(tubId);
    this.#providers.delete(tubId);
    provider?.unwatch();
    provider?.dropped.abort();
    provider?.remote.release();
  }

  #pollEachMinute(): void {
    this.#cancelPoll = this.#options.clock.after(POLL_MILLISECONDS, () => {
      this.#pollEachMinute();
      for (const [tubId, provider] of this.#providers) this.#poll(tubId, provider);
      this.#saveSoon();
    });
  }

  /** It never fails. A node that answers badly keeps its last good report. */
  async #poll(tubId: string, provider: Provider): Promise<void> {
    const { clock, log } = this.#options;
    const { remote, nickname, dropped: { signal } } = provider;
    try {
      const answer = await withDeadline(clock, ANSWER_MILLISECONDS, signal, (signal) => {
        return remote.call("get_stats", {}, signal);
      });
      signal.throwIfAborted();
      const stats = { counters: figuresOf(answer.counters), stats: figuresOf(answer.stats) };
      this.#reports.set(tubId, { timestamp: clock.now() / 1000, nickname, stats });
      if (this.#reports.size > MAX_NODES) this.#forgetLongestGone();
      provider.lastError = undefined;
      this.#saveSoon();
    } catch (error) {
      const reason = redact(messageOf(error));
      if (signal.aborted || reason === provider.lastError) return;
      provider.lastError = reason;
      log("warning", `no statistics from ${nameOf(tubId, provider)}: ${reason}`);
    }
  }

  #forgetLongestGone(): void {
    const [[tubId, report]] = [...this.#reports].filter(([tubId]) => !this.#providers.has(tubId))
      .sort(([, a], [, b]) => a.timestamp - b.timestamp);
    this.#reports.delete(tubId);
    this.#options.log("warning", `forgetting ${nameOf(tubId, report)} to make room`);
  }

  #saveSoon(): void {
    this.#cancelSave ??= this.#options.clock.after(SAVE_MILLISECONDS, () => this.#save());
  }

  async #save(): Promise<void> {
    this.#cancelSave?.();
    this.#cancelSave = undefined;
    await this.#writes.take(() => replaceFile(this.#path, formatReports(this.#reports)))
      .catch((error) =>
        this.#options.log("error", `cannot write ${this.#path}: ${messageOf(error)}`)
      );
  }
}

// The nodes report again within a minute, so a damaged file is no reason to stay down.
async function recall(path: string, { clock, log }: GathererOptions): Promise<Map<string, Report>> {
  try {
    return await readReports(path);
  } catch (error) {
    if (isKind(error, "not-found")) return new Map();
    if (!isKind(error, "malformed")) throw error;
    const aside = `${path}.damaged-${Math.floor(clock.now() / 1000)}`;
    await Deno.rename(path, aside).catch(() => Promise.reject(error));
    log("warning", `${error.message}; it is kept as ${aside}`);
    return new Map();
  }
}

function nameOf(tubId: string, { nickname }: { nickname: string }): string {
  return `node ${JSON.stringify(redact(nickname))} (${tubId.slice(0, 8)})`;
}
