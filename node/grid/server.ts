// One storage server as a gateway sees it: kept connected, and tried again with backoff when lost.

import { Backoff, withJitter } from "../../base/backoff.ts";
import type { ServerEntry } from "../../config/node_config.ts";
import { type Clock, settlesWithin } from "../../base/clock.ts";
import { withDeadline } from "../../base/deadline.ts";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import { permittedUntil } from "../../core/grid_certificate.ts";
import { KEY_SIZE, type StorageIndex } from "../../core/keys.ts";
import type { Log } from "../../base/log.ts";
import type { NodePublicKey } from "../../core/node_key.ts";
import { redact } from "../../core/redact.ts";
import { Histogram } from "../stats/metrics.ts";
import type { ServerVersion, ShareAddress, Storage } from "../storage/storage.ts";
import type { Holder } from "./policy.ts";
import { LEAST_TIMEOUT_MILLISECONDS, SilenceWatch } from "./silence.ts";

/** Long enough for a first connection through Tor. */
const CONNECT_MILLISECONDS = 60_000;
const PROBE_MILLISECONDS = 30_000;
/** Behind data on the one connection of a slow line. */
const QUEUED_PROBE_MILLISECONDS = 180_000;
const QUERY_MILLISECONDS = 15_000;
const FIRST_RETRY_MILLISECONDS = 250;
const LAST_RETRY_MILLISECONDS = 30_000;
/** What a silent server is still given when it is wanted, in case it has just come back. */
const RECHECK_MILLISECONDS = 200;
const RECHECK_INTERVAL_MILLISECONDS = 2000;

/** Asking after it shows that a server looks at its disk again. */
const NO_FILE = new Uint8Array(KEY_SIZE) as StorageIndex;

/** A way to a server that has answered. */
export interface StorageConnection {
  readonly storage: Storage;
  readonly version: ServerVersion;
  /** Such as `tcp:example.org:4000 via HTTPS`. */
  readonly route: string;
  /** Resolves when the connection is lost, if its transport can tell. */
  readonly lost?: Promise<unknown>;
  /** Where a probe would wait behind other requests: resolves if the server is alive. */
  knock?(): Promise<void>;
  close(): void;
}

export interface ServerOptions {
  readonly connect: (entry: ServerEntry, signal: AbortSignal) => Promise<StorageConnection>;
  readonly clock: Clock;
  /** From 0 up to 1. */
  readonly random: () => number;
  readonly log: Log;
  readonly gridManagers?: readonly NodePublicKey[];
}

export type Request<Result> = (storage: Storage, signal: AbortSignal) => Promise<Result>;

/** The roster's side of a server. */
export interface ServerOwner {
  pollInterval(): number;
  /** The server has come back, or has room again. */
  onAvailable(): void;
  zone(): string | undefined;
}

export class Server implements Holder {
  /** Only its swissnum ever changes. */
  entry: ServerEntry;
  /** Its key, since one server may be listed under two names. */
  readonly unit: string;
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
  readonly #owner: ServerOwner;
  readonly #watch: SilenceWatch;
  readonly #requests = new Set<AbortController>();
  readonly #backoff = new Backoff(FIRST_RETRY_MILLISECONDS, LAST_RETRY_MILLISECONDS);
  readonly #closed = new AbortController();
  #connection?: StorageConnection;
  #connectedAs?: ServerEntry;
  /** Made with the swissnum before this one, and kept for the transfers that began on it. */
  #former?: StorageConnection;
  #checking?: Promise<void>;
  #knocking?: Promise<void>;
  #cancelTimer?: () => void;
  /** It has kept us waiting in vain, and is not waited for again until it answers. */
  #isSilent = false;
  #contactBegan = 0;
  #servedAt = 0;
  #recheckedAt = -Infinity;

  constructor(entry: ServerEntry, options: ServerOptions, owner: ServerOwner) {
    this.entry = entry;
    this.unit = entry.furl.tubId.toHex();
    this.permittedUntil = permittedUntil(entry, options.gridManagers);
    this.#options = options;
    this.#owner = owner;
    this.#watch = new SilenceWatch(options.clock, () => this.#prod(), (ms) => this.#fallSilent(ms));
    this.changedAt = options.clock.now();
    this.firstTry = this.check();
  }

  get id(): string {
    return this.entry.id;
  }

  /** By this gateway's configuration. What the server announces has no say. */
  get zone(): string | undefined {
    return this.#owner.zone();
  }

  /** For messages. */
  get name(): string {
    const short = this.id.replace(/^v0-(.{8}).*/, "$1");
    return this.entry.nickname ? `${this.entry.nickname} (${short})` : short;
  }

  get isConnected(): boolean {
    return this.#connection !== undefined && !this.#isSilent;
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
    return this.isConnected ? this.#connection?.route : undefined;
  }

  /** For a share of about this size. One that has never answered may well have. */
  hasRoomFor(bytes: number): boolean {
    return this.isPermitted && (this.version?.maxImmutableShareSize ?? Infinity) > bytes;
  }

  /**
   * Every request goes through here, so that what it shows of the server's health is kept. It fails
   * as `unreachable` if the server goes silent. `bytes` is how much it sends or fetches.
   */
  ask<Result>(
    signal: AbortSignal | undefined,
    request: Request<Result>,
    bytes = 0,
  ): Promise<Result> {
    return this.#send(signal, request, bytes);
  }

  /** Like `ask`, for a short answer: a server that takes too long over it is `unreachable`. */
  query<Result>(
    signal: AbortSignal | undefined,
    request: Request<Result>,
    milliseconds: number = QUERY_MILLISECONDS,
    bytes = 0,
  ): Promise<Result> {
    return this.#send(signal, request, bytes, Math.max(milliseconds, 2 * this.#watch.timeout));
  }

  read(
    share: ShareAddress,
    offset: number,
    into: Uint8Array,
    signal?: AbortSignal,
  ): Promise<Uint8Array> {
    const request: Request<Uint8Array> = (storage, signal) =>
      storage.read(share, offset, into, signal);
    return this.#send(signal, request, into.length);
  }

  /** Tries to reach it now. However often this is called, a silent server is waited for once. */
  async revive(): Promise<void> {
    const { clock } = this.#options;
    const contact = this.check();
    const now = clock.monotonic();
    let left = this.#isSilent ? 0 : this.#contactBegan + LEAST_TIMEOUT_MILLISECONDS - now;
    if (left <= 0) {
      if (now - this.#recheckedAt < RECHECK_INTERVAL_MILLISECONDS) return;
      [this.#recheckedAt, left] = [now, RECHECK_MILLISECONDS];
    }
    await settlesWithin(clock, left, contact);
  }

  /** Probes the connection, or tries to make one, without waiting for the timer. It never fails. */
  check(): Promise<void> {
    if (this.#closed.signal.aborted) return Promise.resolve();
    this.#cancelTimer?.();
    return this.#checking ??= this.#contact().then((delay) => {
      this.#checking = undefined;
      this.isInDoubt = false;
      if (this.#closed.signal.aborted) return;
      const { clock, random } = this.#options;
      this.#cancelTimer = clock.after(withJitter(delay, random), () => this.check());
    });
  }

  /** Connects again as `entry`, and breaks no transfer. It never fails. */
  async takeSwissnum(entry: ServerEntry): Promise<void> {
    this.entry = entry;
    await this.#checking;
    await this.check();
  }

  close(): void {
    this.#former?.close();
    this.#closed.abort();
    this.#cancelTimer?.();
    this.#watch.stop();
    this.#connection?.close();
    this.#connection = undefined;
  }

  async #send<Result>(
    signal: AbortSignal | undefined,
    request: Request<Result>,
    bytes: number,
    milliseconds?: number,
  ): Promise<Result> {
    const [connection, { clock }] = [this.#connection, this.#options];
    signal?.throwIfAborted();
    if (!connection || this.#isSilent) {
      throw new TahoeError("unreachable", this.lastError ?? "not connected");
    }
    const stop = new AbortController();
    const forward = (): void => stop.abort(signal!.reason);
    signal?.addEventListener("abort", forward);
    const cancelDeadline = milliseconds === undefined
      ? undefined
      : clock.after(milliseconds, () => {
        // It answers probes and nothing else, as one whose disk has stopped may.
        const isStuck = bytes === 0 && this.#servedAt <= wait.since && !this.#watch.hasBulk;
        if (isStuck) this.#fallSilent(milliseconds);
        stop.abort(noAnswer(milliseconds));
      });
    const wait = this.#watch.begin(bytes);
    this.#requests.add(stop);
    try {
      const result = await request(connection.storage, stop.signal);
      this.#watch.end(wait, true);
      this.#servedAt = clock.monotonic();
      this.answers.add((this.#servedAt - wait.since) / 1000);
      this.heardAt = clock.now();
      return result;
    } catch (cause) {
      const error = stop.signal.aborted ? stop.signal.reason : cause;
      this.#watch.end(wait, false);
      if (error instanceof TahoeError && error.kind !== "not-found") {
        this.lastError = redact(error.message);
        this.failedRequests++;
      }
      this.isInDoubt ||= isKind(error, "unreachable") && this.#connection === connection &&
        !this.#isSilent;
      if (isKind(error, "unreachable", "no-space")) this.check();
      throw error;
    } finally {
      this.#requests.delete(stop);
      cancelDeadline?.();
      signal?.removeEventListener("abort", forward);
    }
  }

  #prod(): void {
    const connection = this.#connection;
    if (!connection?.knock || !this.#watch.carriesData) return void this.check();
    this.#knocking ??= connection.knock().then(() => this.#watch.heard(), () => this.check())
      .finally(() => this.#knocking = undefined);
  }

  /** The connection stays, with a probe on it, so that the server's first answer brings it back. */
  #fallSilent(milliseconds: number): void {
    const error = noAnswer(milliseconds);
    if (this.isConnected) {
      this.#options.log("warning", `lost server ${this.name}: ${error.message}`);
      this.changedAt = this.#options.clock.now();
      this.lastError = error.message;
      this.#isSilent = true;
    }
    for (const request of this.#requests) request.abort(error);
  }

  /** Resolves to the time until the next contact. */
  async #contact(): Promise<number> {
    const { clock, log } = this.#options;
    const connection = this.#connection;
    const began = this.#contactBegan = clock.monotonic();
    try {
      const version = connection ? await this.#refresh(connection) : await this.#connect();
      const isBack = !connection || this.#isSilent;
      const hasNewRoom = version.availableSpace > 0 && !this.version?.availableSpace;
      this.version = version;
      this.heardAt = clock.now();
      this.#backoff.reset();
      this.#isSilent = false;
      if (isBack) {
        this.changedAt = clock.now();
        log("info", `connected to server ${this.name} at ${this.route}`);
      }
      if (isBack || hasNewRoom) this.#owner.onAvailable();
      return this.#watch.timed(clock.monotonic() - began) ? 0 : this.#owner.pollInterval();
    } catch (error) {
      if (this.#closed.signal.aborted) return 0;
      const reason = redact(messageOf(error));
      if (this.isConnected || reason !== this.lastError) {
        const verb = this.isConnected ? "lost" : "cannot reach";
        log("warning", `${verb} server ${this.name}: ${reason}`);
      }
      if (this.isConnected) this.changedAt = clock.now();
      this.lastError = reason;
      this.#connection = undefined;
      connection?.close();
      for (const request of this.#requests) request.abort(new TahoeError("unreachable", reason));
      // A host that is switched off can take seconds to refuse, every time.
      this.#isSilent = clock.monotonic() - began > RECHECK_MILLISECONDS;
      return this.#backoff.next();
    }
  }

  /** Until the server takes the new swissnum, the old one may do. */
  async #refresh(connection: StorageConnection): Promise<ServerVersion> {
    const version = this.#connectedAs !== this.entry &&
      await this.#connect().catch(() => undefined);
    if (!version) return await this.#probe(connection);
    this.#former?.close();
    this.#former = connection;
    return version;
  }

  async #probe({ storage, knock }: StorageConnection): Promise<ServerVersion> {
    const { clock } = this.#options;
    const isQueued = knock && this.#watch.carriesData;
    const deadline = Math.max(
      isQueued ? QUEUED_PROBE_MILLISECONDS : PROBE_MILLISECONDS,
      2 * this.#watch.timeout,
    );
    const wait = this.#watch.begin();
    try {
      const version = await withDeadline(clock, deadline, this.#closed.signal, async (signal) => {
        if (this.#isSilent) await storage.listShares("immutable", NO_FILE, signal);
        return await storage.version(signal);
      });
      this.#watch.end(wait, true);
      return version;
    } catch (error) {
      this.#watch.end(wait, false);
      throw error;
    }
  }

  async #connect(): Promise<ServerVersion> {
    const [{ clock, connect }, entry] = [this.#options, this.entry];
    const connection = await withDeadline(
      clock,
      CONNECT_MILLISECONDS,
      this.#closed.signal,
      (signal) => {
        return connect(entry, signal);
      },
    );
    if (this.#closed.signal.aborted) connection.close();
    this.#closed.signal.throwIfAborted();
    this.#connection = connection;
    this.#connectedAs = entry;
    connection.lost?.then(() => this.#connection === connection ? this.check() : undefined);
    return connection.version;
  }
}

function noAnswer(milliseconds: number): TahoeError {
  return new TahoeError("unreachable", `no answer in ${Math.round(milliseconds / 1000)} s`);
}
