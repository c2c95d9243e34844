// A node's presence in Foolscap: the objects that it offers by name, and its way to other tubs'.

import { createHash } from "node:crypto";
import { formatFurl, type Furl, type TubId } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import type { Certificate } from "../../core/certificate.ts";
import { type Clock, settlesWithin } from "../../base/clock.ts";
import { withDeadline } from "../../base/deadline.ts";
import { isKind, messageOf, TahoeError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { onAbort, unlessAborted } from "../../base/cancel.ts";
import type { Dial } from "../net/dial.ts";
import type { TlsIdentity } from "../net/tls/pinned_tls.ts";
import { openPipe } from "../net/pipe.ts";
import { closeQuietly } from "../net/stream.ts";
import { Connection, type Host } from "./connection.ts";
import type { Interface, Remote } from "./codec.ts";
import * as limits from "./limits.ts";
import { Peers } from "./peers.ts";
import type { Local } from "./remote.ts";
import { acceptUpgrade, dialUpgrade } from "./upgrade.ts";

const MIN_KEEPALIVE_MILLISECONDS = 100;

export interface TubOptions {
  readonly identity: TlsIdentity & { readonly certificate: Certificate };
  /** For our own FURLs. */
  readonly hints: readonly string[];
  readonly dial: Dial;
  readonly clock: Clock;
  readonly log: Log;
  /** Silence after which a peer is pinged. Four minutes unless given. */
  readonly keepaliveMilliseconds?: number;
  /** Silence after which a peer is dropped. Never, unless given. */
  readonly disconnectMilliseconds?: number;
}

/** The callers of `connect` that wait for one peer. A connection in either direction serves them. */
interface Wait {
  readonly arrival: PromiseWithResolvers<Connection>;
  /** By their hints. */
  readonly attempts: Map<string, Promise<Connection>>;
  readonly dialling: AbortController;
  callers: number;
}

export class Tub {
  readonly tubId: TubId;
  readonly #options: TubOptions;
  readonly #host: Host;
  readonly #peers: Peers;
  /** By the hash of the swissnum, so that the time of a search tells nothing. */
  readonly #named = new Map<string, { local: Local; furl: string }>();
  readonly #waits = new Map<string, Wait>();
  /** Accepted connections that neither end has used, oldest first. */
  readonly #strangers = new Set<Connection | AbortController>();
  readonly #closing = new AbortController();
  readonly #tasks = new Set<Promise<unknown>>();
  #loopback?: Connection;

  constructor(options: TubOptions) {
    const { clock, log, keepaliveMilliseconds = limits.KEEPALIVE_MILLISECONDS } = options;
    this.tubId = options.identity.certificate.tubId;
    this.#options = options;
    this.#host = {
      clock,
      log,
      keepaliveMilliseconds: Math.max(keepaliveMilliseconds, MIN_KEEPALIVE_MILLISECONDS),
      disconnectMilliseconds: options.disconnectMilliseconds,
      heldSize: 0,
      lookUp: (swissnum) => this.#named.get(hashOf(swissnum)),
    };
    this.#peers = new Peers(
      this.#host,
      toBase32(this.tubId),
      (peerId, connection) => this.#waits.get(peerId)?.arrival.resolve(connection),
    );
  }

  /** Gives `local` to anyone who knows `swissnum`. */
  register(swissnum: string, local: Local): Furl {
    const furl = { tubId: this.tubId, hints: this.#options.hints, swissnum };
    this.#named.set(hashOf(swissnum), { local, furl: formatFurl(furl) });
    return furl;
  }

  /** Undoes `register`. References outlive a name, so peers that relied on it are hung up on. */
  withdraw(swissnum: string): void {
    this.#named.delete(hashOf(swissnum));
    this.#peers.checkSwissnums();
  }

  /**
   * Fails as `unreachable`, as `unauthorized` if the peer does not prove the FURL's key, or as
   * `not-found` if it does not know the swissnum. `dial` is for a peer with a route of its own.
   */
  async connect<I extends Interface>(
    furl: Furl,
    iface: I,
    signal?: AbortSignal,
    dial: Dial = this.#options.dial,
  ): Promise<Remote<I>> {
    signal?.throwIfAborted();
    this.#closing.signal.throwIfAborted();
    const peerId = toBase32(furl.tubId);
    const connection = peerId === toBase32(this.tubId)
      ? this.#loopback ??= this.#openLoopback()
      : this.#peers.get(peerId) ?? await this.#reach(peerId, furl, dial, signal);
    return await withDeadline(
      this.#options.clock,
      limits.NEGOTIATION_MILLISECONDS,
      signal,
      (signal) => connection.getReference(furl.swissnum, iface, signal),
    );
  }

  /** Serves a connection that began with `firstBytes`, and closes it. It never rejects. */
  async accept(socket: Deno.Conn, firstBytes: Uint8Array): Promise<void> {
    const { identity, log } = this.#options;
    const eviction = new AbortController();
    let stranger: Connection | AbortController = eviction;
    this.#admit(stranger);
    try {
      const connection = await this.#inTime(async (deadline) => {
        using _ = onAbort(deadline, () => eviction.abort(deadline.reason));
        const { signal } = eviction;
        const secured = await acceptUpgrade(socket, firstBytes, this.tubId, identity, signal);
        return await this.#peers.negotiate(secured, signal);
      });
      this.#strangers.delete(stranger);
      stranger = connection;
      this.#admit(stranger);
      connection.used.then(() => this.#strangers.delete(connection));
      await connection.lost;
    } catch (error) {
      log("debug", `a Foolscap connection was refused: ${messageOf(error)}`);
    } finally {
      this.#strangers.delete(stranger);
      closeQuietly(socket);
    }
  }

  /** Hangs up on everyone. Handlers that are running are not waited for. */
  async close(): Promise<void> {
    const reason = new TahoeError("unreachable", "the node is stopping");
    this.#closing.abort(reason);
    this.#peers.closeAll(reason);
    this.#loopback?.close(reason);
    await Promise.allSettled(this.#tasks);
  }

  #admit(stranger: Connection | AbortController): void {
    this.#strangers.add(stranger);
    if (this.#strangers.size <= limits.MAX_STRANGERS) return;
    const [oldest] = this.#strangers;
    this.#strangers.delete(oldest);
    const reason = new TahoeError("unreachable", "too many peers have shown no swissnum");
    if (oldest instanceof Connection) oldest.close(reason);
    else oldest.abort(reason);
  }

  /** Resolves if the peer proves its key on a new connection. The one in use is not disturbed. */
  knock(furl: Furl, dial: Dial): Promise<void> {
    return this.#inTime(async (deadline) => {
      closeQuietly((await dialUpgrade(furl, dial, this.#options.identity, deadline)).stream);
    });
  }

  async #reach(peerId: string, furl: Furl, dial: Dial, signal?: AbortSignal): Promise<Connection> {
    const wait = this.#waits.getOrInsertComputed(peerId, () => ({
      arrival: Promise.withResolvers(),
      attempts: new Map(),
      dialling: new AbortController(),
      callers: 0,
    }));
    const hints = furl.hints.join();
    const attempt = wait.attempts.getOrInsertComputed(
      hints,
      () => this.#dial(furl, dial, wait).finally(() => wait.attempts.delete(hints)),
    );
    wait.callers++;
    try {
      return await unlessAborted(Promise.race([wait.arrival.promise, attempt]), signal);
    } finally {
      if (--wait.callers === 0) {
        this.#waits.delete(peerId);
        wait.dialling.abort();
      }
    }
  }

  #dial(furl: Furl, dial: Dial, { arrival, dialling }: Wait): Promise<Connection> {
    const { identity, clock } = this.#options;
    return this.#inTime(async (deadline) => {
      const unwanted = AbortSignal.any([deadline, dialling.signal]);
      const secured = await dialUpgrade(furl, dial, identity, unwanted);
      try {
        // Once we have said hello the peer may choose this connection, so it is seen through.
        return await this.#peers.negotiate(secured, deadline);
      } catch (error) {
        const rival = unlessAborted(arrival.promise, unwanted);
        rival.catch(() => {});
        const isDuplicate = isKind(error, "conflict");
        if (isDuplicate && await settlesWithin(clock, limits.RIVAL_MILLISECONDS, rival)) {
          return await rival;
        }
        const kind = isKind(error, "unauthorized") ? "unauthorized" : "unreachable";
        const message = `cannot connect to ${secured.peer.address}: ${messageOf(error)}`;
        throw new TahoeError(kind, message, { cause: error });
      }
    });
  }

  async #inTime<Result>(task: (deadline: AbortSignal) => Promise<Result>): Promise<Result> {
    const { clock } = this.#options;
    const running = withDeadline(
      clock,
      limits.NEGOTIATION_MILLISECONDS,
      this.#closing.signal,
      task,
    );
    this.#tasks.add(running);
    try {
      return await running;
    } finally {
      this.#tasks.delete(running);
    }
  }

  /** Calls to ourselves are encoded like any others, so that they mean the same. */
  #openLoopback(): Connection {
    const peer = { tubId: this.tubId, address: "loopback" };
    const [near, far] = openPipe().map((stream) =>
      new Connection(this.#host, { stream, peer, vocabulary: [] })
    );
    near.onDisconnect(() => {
      this.#loopback = undefined;
      far.close(new Error("its other end is closed"));
    });
    return near;
  }
}

function hashOf(swissnum: string): string {
  return createHash("sha256").update(swissnum).digest("hex");
}
