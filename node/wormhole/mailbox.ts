// A mailbox that two sides share on a relay, found by its nameplate. It outlives connections: each
// new one is told whatever the relay has not yet confirmed.

import { randomBytes } from "../../base/bytes.ts";
import { sleep } from "../../base/clock.ts";
import { isKind, TahoeError } from "../../base/errors.ts";
import {
  CLOSE_TIMEOUT,
  KEEPALIVE_INTERVAL,
  MAX_PEER_MESSAGES,
  RECONNECT_DELAYS,
  RELAY_TIMEOUT,
} from "./limits.ts";
import type { JsonObject, PeerMessage, RelayMessage } from "./messages.ts";
import { Relay, type RelayOptions } from "./relay.ts";

/** How it ended, for the relay's statistics. */
export type Mood = "happy" | "lonely" | "scary" | "errory";

/** How long to wait, and what to fail with then. */
export interface Timeout {
  readonly milliseconds: number;
  readonly error: TahoeError;
}

interface Connection {
  readonly relay: Relay;
  readonly since: number;
  /** The relay takes each request once for each connection. */
  readonly asked: Set<string>;
  isWelcome: boolean;
  isClaimed: boolean;
}

export class Mailbox {
  readonly side: string = randomBytes(5).toHex();
  readonly #options: RelayOptions;
  readonly #unconfirmed = new Map<string, Uint8Array>();
  readonly #inbox = new Map<string, PeerMessage>();
  #connection?: Connection;
  #failures = 0;
  #nameplate?: string;
  #id?: string;
  #mood?: Mood;
  #wasWelcome = false;
  #wasRefused = false;
  #isReleased = false;
  #isClosed = false;

  /** Without a nameplate, the relay picks one. */
  constructor(options: RelayOptions, nameplate?: string) {
    this.#options = options;
    this.#nameplate = nameplate;
  }

  /** Resolves to the nameplate. */
  async open(signal: AbortSignal): Promise<string> {
    await this.#until(() => this.#id !== undefined, signal, this.#relayTimeout());
    return this.#nameplate!;
  }

  /** Resolves once the relay has stored it. */
  async add(phase: string, body: Uint8Array, signal: AbortSignal): Promise<void> {
    this.#unconfirmed.set(phase, body);
    await this.#until(() => !this.#unconfirmed.has(phase), signal, this.#relayTimeout());
  }

  async read(phase: string, signal: AbortSignal, timeout?: Timeout): Promise<PeerMessage> {
    await this.#until(() => this.#inbox.has(phase), signal, timeout);
    return this.#inbox.get(phase)!;
  }

  /** Gives back the nameplate and the mailbox, if the relay can still be told. */
  async close(mood: Mood): Promise<void> {
    this.#mood = mood;
    const isDone = (): boolean =>
      !this.#wasWelcome || this.#isClosed ||
      this.#wasRefused && !this.#id && (this.#isReleased || !this.#nameplate);
    try {
      await this.#until(isDone, undefined, this.#relayTimeout(CLOSE_TIMEOUT));
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
    } finally {
      this.#disconnect();
    }
  }

  async #until(isDone: () => boolean, outer?: AbortSignal, timeout?: Timeout): Promise<void> {
    const limit = new AbortController();
    const cancel = timeout &&
      this.#options.clock.after(timeout.milliseconds, () => limit.abort(timeout.error));
    const signal = outer ? AbortSignal.any([outer, limit.signal]) : limit.signal;
    try {
      while (!isDone()) {
        const message = await this.#next(signal);
        if (message) this.#take(message);
      }
    } finally {
      cancel?.();
    }
  }

  /** Undefined if the connection was lost, and is worth making again. */
  async #next(signal: AbortSignal): Promise<RelayMessage | undefined> {
    const { clock, url } = this.#options;
    try {
      const connection = this.#connection ??= await this.#connect(signal);
      if (connection.isWelcome) this.#ask(connection);
      return await connection.relay.next(signal);
    } catch (error) {
      signal.throwIfAborted();
      const since = this.#connection?.since ?? Infinity;
      if (clock.monotonic() - since > 3 * KEEPALIVE_INTERVAL) this.#failures = 0;
      this.#disconnect();
      if (isKind(error, "malformed")) {
        throw new TahoeError(
          "malformed",
          `${url} is not a working wormhole relay: ${error.message}`,
        );
      }
      if (!isKind(error, "unreachable")) throw error;
      if (this.#wasWelcome && ++this.#failures <= RECONNECT_DELAYS.length) return undefined;
      const what = this.#wasWelcome ? "lost" : "cannot reach";
      throw new TahoeError("unreachable", `${what} the wormhole relay ${url}: ${error.message}`);
    }
  }

  async #connect(signal: AbortSignal): Promise<Connection> {
    const { clock } = this.#options;
    if (this.#failures > 0) {
      // Past the last delay there is only the one attempt to close.
      await sleep(clock, RECONNECT_DELAYS[this.#failures - 1] ?? 0, signal);
    }
    const attempt = new AbortController();
    const silence = new TahoeError("unreachable", "it does not answer");
    const cancel = clock.after(RELAY_TIMEOUT, () => attempt.abort(silence));
    const relay = await Relay.connect(this.#options, AbortSignal.any([signal, attempt.signal]))
      .finally(cancel);
    const since = clock.monotonic();
    return { relay, since, asked: new Set(), isWelcome: false, isClaimed: false };
  }

  #disconnect(): void {
    this.#connection?.relay.close();
    this.#connection = undefined;
  }

  /** Sends every request that the present state calls for. */
  #ask({ relay, asked, isClaimed }: Connection): void {
    const once = (type: string, fields: JsonObject = {}, key = type): void => {
      if (!asked.has(key)) relay.send({ type, ...fields });
      asked.add(key);
    };
    const nameplate = this.#nameplate;
    const mailbox = this.#id;
    const mood = this.#mood;
    once("bind", { appid: this.#options.appId, side: this.side });
    if (nameplate === undefined) return once("allocate");
    // Once the peer is here the nameplate has done its job, and is free for others.
    const needsNameplate = mailbox === undefined ? !this.#wasRefused : !mood && !this.#inbox.size;
    if (needsNameplate && !isClaimed) return once("claim", { nameplate });
    if (!needsNameplate && !this.#isReleased) once("release", { nameplate });
    if (mailbox === undefined) return;
    once("open", { mailbox });
    for (const [phase, body] of this.#unconfirmed) {
      once("add", { phase, body: body.toHex() }, `add ${phase}`);
    }
    if (mood) once("close", { mailbox, mood });
  }

  #take(message: RelayMessage): void {
    switch (message.type) {
      case "welcome":
        this.#wasWelcome = this.#connection!.isWelcome = true;
        break;
      case "allocated":
        this.#nameplate ??= message.nameplate;
        break;
      case "claimed":
        return this.#takeClaim(message.mailbox);
      case "message":
        return this.#takeMessage(message);
      case "released":
        this.#isReleased = true;
        break;
      case "closed":
        this.#isClosed = true;
        break;
      case "refusal":
        this.#wasRefused = true;
        if (message.reason === "crowded") throw new TahoeError("conflict", "the code is in use");
        throw new TahoeError("forbidden", `the wormhole relay refuses: ${message.reason}`);
    }
  }

  #takeClaim(id: string): void {
    const wasForgotten = this.#id !== undefined && this.#id !== id;
    this.#id = id;
    this.#connection!.isClaimed = true;
    if (wasForgotten) {
      throw new TahoeError("not-found", "the wormhole relay has forgotten the code");
    }
  }

  #takeMessage(message: PeerMessage): void {
    if (message.side === this.side) return void this.#unconfirmed.delete(message.phase);
    // The relay repeats everything after a reconnection.
    if (this.#inbox.has(message.phase) || this.#mood) return;
    if (this.#inbox.size >= MAX_PEER_MESSAGES) {
      throw new TahoeError("malformed", `the other side sent over ${MAX_PEER_MESSAGES} messages`);
    }
    this.#inbox.set(message.phase, message);
  }

  #relayTimeout(milliseconds = RELAY_TIMEOUT): Timeout {
    const message = `the wormhole relay ${this.#options.url} does not answer`;
    return { milliseconds, error: new TahoeError("unreachable", message) };
  }
}
