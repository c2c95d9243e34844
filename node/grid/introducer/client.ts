// One introducer as a node sees it: kept connected, told our announcement, and listened to.

import type { IntroducerEntry } from "../../../config/node_config.ts";
import type { Furl } from "../../../core/addresses.ts";
import { type Clock, settlesWithin } from "../../../base/clock.ts";
import { withDeadline } from "../../../base/deadline.ts";
import { messageOf, TahoeError } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { redact } from "../../../core/redact.ts";
import { unlessAborted } from "../../../base/cancel.ts";
import { stayConnected } from "../../net/reconnect.ts";
import { isSame, type NodeAnnouncement, type Signed, STORAGE_SERVICE } from "./announcement.ts";
import { supersedes, verify } from "./announcement.ts";
import { AnnouncementCache } from "./cache.ts";
import { MAX_ANNOUNCEMENTS } from "./limits.ts";

/** Long enough for a first connection through Tor. */
const CONNECT_MILLISECONDS = 60_000;
/** An introducer that has said nothing by then counts as down, until it does. */
const FIRST_ANSWER_MILLISECONDS = 1500;

/** A way to an introducer that has answered. */
export interface IntroducerConnection {
  /** Such as `tcp:example.org:4000 via Foolscap`. */
  readonly route: string;
  readonly lost: Promise<unknown>;
  publish(announcement: Signed): Promise<unknown>;
  /** Resolves once `hear` has had all that the introducer holds now. Nothing in a batch is checked. */
  subscribe(service: string, hear: (batch: Iterable<unknown>) => void): Promise<unknown>;
  close(): void;
}

export interface ClientOptions {
  readonly directory: string;
  readonly connect: (furl: Furl, signal: AbortSignal) => Promise<IntroducerConnection>;
  readonly clock: Clock;
  /** From 0 up to 1. */
  readonly random: () => number;
  readonly log: Log;
}

export interface IntroducerStatus {
  readonly entry: IntroducerEntry;
  /** Absent while it is not connected. */
  readonly route?: string;
  readonly lastError?: string;
  /** When it was last connected or lost, and when it last said something. */
  readonly changedAt: number;
  readonly heardAt?: number;
  /** The latest storage announcement of each node, by its ID. */
  readonly announcements: ReadonlyMap<string, NodeAnnouncement>;
}

export class IntroducerClient implements IntroducerStatus {
  readonly entry: IntroducerEntry;
  readonly announcements = new Map<string, NodeAnnouncement>();
  lastError?: string;
  changedAt: number;
  heardAt?: number;
  /** Settles when the first announcements are in, from the introducer or from the cache. */
  readonly firstBatch: Promise<void>;

  readonly #options: ClientOptions;
  readonly #changed: (nodeId: string) => void;
  readonly #cache: AnnouncementCache;
  /** From the last run, and not in use unless the introducer is down or shows an older one. */
  readonly #cached = new Map<string, NodeAnnouncement>();
  readonly #closed = new AbortController();
  readonly #running: Promise<void>;
  #connection?: IntroducerConnection;
  #ours?: Signed;

  constructor(entry: IntroducerEntry, options: ClientOptions, changed: (nodeId: string) => void) {
    this.entry = entry;
    this.#options = options;
    this.#changed = changed;
    this.changedAt = options.clock.now();
    this.#cache = new AnnouncementCache(options.directory, entry.petname, options);
    const loaded = this.#cache.load().then((announcements) => {
      for (const heard of announcements) {
        if (heard.service === STORAGE_SERVICE) this.#cached.set(heard.nodeId, heard);
      }
    });
    const firstTry = Promise.withResolvers<void>();
    this.#running = loaded.then(() => this.#stayConnected(firstTry.resolve));
    this.firstBatch = loaded.then(() => this.#fallBackOnCache(firstTry.promise));
  }

  get route(): string | undefined {
    return this.#connection?.route;
  }

  /** Now, and again on each new connection. */
  announce(announcement: Signed): void {
    this.#ours = announcement;
    this.#publish();
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await Promise.all([this.#running, this.firstBatch]);
    await this.#cache.flush();
  }

  // Only then, as in Python: otherwise a server that has left the grid would never be forgotten.
  async #fallBackOnCache(firstTry: Promise<void>): Promise<void> {
    const isPrompt = await settlesWithin(this.#options.clock, FIRST_ANSWER_MILLISECONDS, firstTry);
    if (this.#connection && (isPrompt || this.heardAt !== undefined)) return await firstTry;
    const cached = [...this.#cached.values()];
    if (cached.length === 0 || this.#closed.signal.aborted) return await firstTry;
    this.#options.log("info", `using the ${cached.length} servers in ${this.#cache.path}`);
    for (const heard of cached) this.#hold(heard);
    this.#cached.clear();
  }

  async #stayConnected(tried: () => void): Promise<void> {
    await stayConnected(this.#options, {
      name: this.#name,
      runConnection: (onUp) => this.#runConnection(onUp, tried),
      onDown: (reason) => {
        if (this.#connection) this.changedAt = this.#options.clock.now();
        this.#connection?.close();
        this.#connection = undefined;
        this.lastError = reason;
        tried();
      },
      signal: this.#closed.signal,
    });
    tried();
  }

  async #runConnection(onUp: () => void, subscribed: () => void): Promise<void> {
    const { clock, connect, log } = this.#options;
    const { signal } = this.#closed;
    const connection = await withDeadline(clock, CONNECT_MILLISECONDS, signal, (signal) => {
      return connect(this.entry.furl, signal);
    });
    this.#connection = connection;
    onUp();
    this.changedAt = clock.now();
    log("info", `connected to ${this.#name} at ${connection.route}`);
    this.#publish();
    await unlessAborted(
      connection.subscribe(STORAGE_SERVICE, (batch) => this.#hear(batch)),
      signal,
    );
    subscribed();
    await unlessAborted(connection.lost, signal);
  }

  #publish(): void {
    const connection = this.#connection;
    if (!connection || !this.#ours) return;
    connection.publish(this.#ours).catch((error) => {
      if (this.#connection !== connection || this.#closed.signal.aborted) return;
      const reason = redact(messageOf(error));
      this.#options.log("warning", `cannot announce this server to ${this.#name}: ${reason}`);
    });
  }

  #hear(batch: Iterable<unknown>): void {
    if (this.#closed.signal.aborted) return;
    this.heardAt = this.#options.clock.now();
    const refusals: string[] = [];
    for (const value of batch) {
      try {
        const { signed: _, ...heard } = verify(value);
        if (heard.service !== STORAGE_SERVICE) continue;
        const cached = this.#cached.get(heard.nodeId);
        this.#cached.delete(heard.nodeId);
        const isStale = cached && !isSame(heard, cached) && !supersedes(heard, cached);
        if (this.#hold(isStale ? cached : heard)) this.#cache.save(this.announcements);
      } catch (error) {
        if (!(error instanceof TahoeError)) throw error;
        refusals.push(error.message);
      }
    }
    if (refusals.length === 0) return;
    const message = `ignoring ${refusals.length} announcements from ${this.#name}: ${refusals[0]}`;
    this.#options.log("warning", message);
  }

  /** False if it is no news. */
  #hold(heard: NodeAnnouncement): boolean {
    const held = this.announcements.get(heard.nodeId);
    if (!supersedes(heard, held)) return false;
    if (!held && this.announcements.size >= MAX_ANNOUNCEMENTS) {
      throw new TahoeError("too-large", `${MAX_ANNOUNCEMENTS} are held already`);
    }
    this.announcements.set(heard.nodeId, heard);
    this.#changed(heard.nodeId);
    return true;
  }

  get #name(): string {
    return `introducer "${this.entry.petname}"`;
  }
}
