// One storage server as a gateway sees it: kept connected, and tried again with backoff when lost.

import type { ServerEntry } from "../../config/node_config.ts";
import type { Clock } from "../../core/clock.ts";
import { withDeadline } from "../../core/deadline.ts";
import { isKind, messageOf, TahoeError } from "../../core/errors.ts";
import { permittedUntil } from "../../core/grid_certificate.ts";
import type { Log } from "../../core/log.ts";
import type { NodePublicKey } from "../../core/node_key.ts";
import { redact } from "../../core/redact.ts";
import { Histogram } from "../stats/metrics.ts";
import type { ServerVersion, Storage } from "../storage/storage.ts";

/** Long enough for a first connection through Tor. */
const CONNECT_MILLISECONDS = 60_000;
const PROBE_MILLISECONDS = 30_000;
const QUERY_MILLISECONDS = 15_000;
const FIRST_RETRY_MILLISECONDS = 250;
const LAST_RETRY_MILLISECONDS = 30_000;

/** A way to a server that has answered. */
export interface Link {
  readonly storage: Storage;
  readonly version: ServerVersion;
  /** Such as `tcp:example.org:4000 via HTTPS`. */
  readonly route: string;
  /** Resolves when the link is lost, if its transport can tell. */
  readonly lost?: Promise<unknown>;
  close(): void;
}

export interface ServerOptions {
  readonly connect: (entry: ServerEntry, signal: AbortSignal) => Promise<Link>;
  readonly clock: Clock;
  /** From 0 up to 1. */
  readonly random: () => number;
  readonly log: Log;
  readonly gridManagers?: readonly NodePublicKey[];
}

export class Server {
  readonly entry: ServerEntry;
  /** When its last good certificate expires. Infinite if none is asked for, or it has none. */
  readonly permittedUntil: number;
  version?: ServerVersion;
  lastError?: string;
  /** When it was last connected or lost, and when it last answered. */
  changedAt: number;
  heardAt?: number;
  /** How long its answers took. */
  readonly answers: Histogram = new Histogram();
  failedRequests = 0;
  /** A request did not reach it, and the probe that followed has not ended. */
  isInDoubt = false;
  /** Settles when the first try to connect has. */
  readonly firstTry: Promise<void>;

  readonly #options: ServerOptions;
  readonly #pollInterval: () => number;
  readonly #closed = new AbortController();
  #link?: Link;
  #checking?: Promise<void>;
  #cancelTimer?: () => void;
  #failures = 0;

  constructor(entry: ServerEntry, options: ServerOptions, pollInterval: () => number) {
    this.entry = entry;
    this.permittedUntil = permittedUntil(entry, options.gridManagers);
    this.#options = options;
    this.#pollInterval = pollInterval;
    this.changedAt = options.clock.now();
    this.firstTry = this.check();
  }

  get id(): string {
    return this.entry.id;
  }

  /** For messages. */
  get name(): string {
    const short = this.id.replace(/^v0-(.{8}).*/, "$1");
    return this.entry.nickname ? `${this.entry.nickname} (${short})` : short;
  }

  get isConnected(): boolean {
    return this.#link !== undefined;
  }

  /** Whether the grid managers, if there are any, allow it new shares now. */
  get isPermitted(): boolean {
    return this.permittedUntil > this.#options.clock.now();
  }

  /** As far as its last answer tells. */
  get takesNewShares(): boolean {
    return this.isPermitted && (this.version?.availableSpace ?? 0) > 0;
  }

  get route(): string | undefined {
    return this.#link?.route;
  }

  /** Every request goes through here, so that what it shows of the server's health is kept. */
  async ask<Result>(request: (storage: Storage) => Promise<Result>): Promise<Result> {
    const link = this.#link;
    if (!link) throw new TahoeError("unreachable", this.lastError ?? "not connected");
    const start = this.#options.clock.monotonic();
    try {
      const result = await request(link.storage);
      this.answers.add((this.#options.clock.monotonic() - start) / 1000);
      this.heardAt = this.#options.clock.now();
      return result;
    } catch (error) {
      if (error instanceof TahoeError && error.kind !== "not-found") {
        this.lastError = redact(error.message);
        this.failedRequests++;
      }
      this.isInDoubt ||= isKind(error, "unreachable") && this.#link === link;
      if (isKind(error, "unreachable", "no-space")) this.check();
      throw error;
    }
  }

  /** Like `ask`, for a short answer: a server that takes too long over it is `unreachable`. */
  query<Result>(
    signal: AbortSignal | undefined,
    request: (storage: Storage, signal: AbortSignal) => Promise<Result>,
    milliseconds: number = QUERY_MILLISECONDS,
  ): Promise<Result> {
    const { clock } = this.#options;
    return this.ask((storage) =>
      withDeadline(clock, milliseconds, signal, (signal) => request(storage, signal))
    );
  }

  /** Probes the link, or tries to make one, without waiting for the timer. It never fails. */
  check(): Promise<void> {
    if (this.#closed.signal.aborted) return Promise.resolve();
    this.#cancelTimer?.();
    return this.#checking ??= this.#contact().then((delay) => {
      this.#checking = undefined;
      this.isInDoubt = false;
      if (this.#closed.signal.aborted) return;
      const { clock, random } = this.#options;
      this.#cancelTimer = clock.after(delay * (0.75 + random() / 2), () => this.check());
    });
  }

  close(): void {
    this.#closed.abort();
    this.#cancelTimer?.();
    this.#link?.close();
    this.#link = undefined;
  }

  /** Resolves to the time until the next contact. */
  async #contact(): Promise<number> {
    const { clock, log } = this.#options;
    const link = this.#link;
    try {
      this.version = link
        ? await withDeadline(clock, PROBE_MILLISECONDS, this.#closed.signal, (signal) => {
          return link.storage.version(signal);
        })
        : await this.#connect();
      this.heardAt = clock.now();
      this.#failures = 0;
      return this.#pollInterval();
    } catch (error) {
      if (this.#closed.signal.aborted) return 0;
      const reason = redact(messageOf(error));
      if (link || reason !== this.lastError) {
        log("warning", `${link ? "lost" : "cannot reach"} server ${this.name}: ${reason}`);
      }
      this.lastError = reason;
      if (link) {
        link.close();
        this.#link = undefined;
        this.changedAt = clock.now();
      }
      return Math.min(FIRST_RETRY_MILLISECONDS * 2 ** this.#failures++, LAST_RETRY_MILLISECONDS);
    }
  }

  async #connect(): Promise<ServerVersion> {
    const { clock, connect, log } = this.#options;
    const link = await withDeadline(clock, CONNECT_MILLISECONDS, this.#closed.signal, (signal) => {
      return connect(this.entry, signal);
    });
    if (this.#closed.signal.aborted) link.close();
    this.#closed.signal.throwIfAborted();
    this.#link = link;
    this.changedAt = clock.now();
    link.lost?.then(() => this.#link === link ? this.check() : undefined);
    log("info", `connected to server ${this.name} at ${link.route}`);
    return link.version;
  }
}
