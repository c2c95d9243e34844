// A negotiated connection to one peer. Either end may call the other.

import { utf8 } from "../../base/bytes.ts";
import { type Clock, MAX_TIMER_MILLISECONDS } from "../../base/clock.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { type ByteStream, closeQuietly } from "../net/stream.ts";
import { BananaWriter, TOKEN, tokenHead } from "./banana.ts";
import type { AnySchema, Interface, Remote, Schema } from "./codec.ts";
import { breach, RemoteError } from "./errors.ts";
import { Exports } from "./exports.ts";
import { Imports, type Peer, type PeerConnection } from "./imports.ts";
import { Incoming } from "./incoming.ts";
import { defineInterface } from "./interface.ts";
import * as limits from "./limits.ts";
import { Outbox, type QueuedMessage } from "./outbox.ts";
import { Outgoing } from "./outgoing.ts";
import { BananaParser, type Message } from "./parser.ts";
import { type Caller, Local, LocalTerm } from "./remote.ts";
import { schema } from "./schema.ts";
import type { Sequence, Term } from "./term.ts";

const READ_SIZE = 16 * 1024;

/** Each end's object number 0. */
const BROKER_ID = 0;
const BROKER = defineInterface("RIBroker", {
  getReferenceByName: {
    args: { name: schema.bytesText(limits.MAX_SMALL_TOKEN_SIZE) },
    result: schema.reference(defineInterface("", {})) as Schema<unknown, Local>,
  },
  decref: { args: { clid: schema.int, count: schema.int }, result: schema.none },
});

/** What all of a tub's connections share. */
export interface Host {
  readonly clock: Clock;
  readonly log: Log;
  readonly keepaliveMilliseconds: number;
  readonly disconnectMilliseconds?: number;
  /** The size of all the messages that they hold. */
  heldSize: number;
  lookUp(swissnum: string): { local: Local; furl: string } | undefined;
}

export interface Opening {
  readonly stream: ByteStream;
  readonly peer: Peer;
  readonly vocabulary: readonly string[];
  /** The last of the negotiation, to be sent first. */
  readonly greeting?: Uint8Array;
  /** What was read beyond the negotiation. */
  readonly unread?: Uint8Array;
}

export class Connection implements PeerConnection {
  readonly peer: Peer;
  readonly outgoing: Outgoing;
  readonly #host: Host;
  readonly #stream: ByteStream;
  readonly #outbox: Outbox;
  readonly #writer: BananaWriter;
  readonly #parser: BananaParser;
  readonly #incoming: Incoming;
  readonly #imports = new Imports(this);
  readonly #exports = new Exports((local) => this.#notify(() => local.onRelease?.(this.#caller)));
  readonly #caller: Caller;
  /** Of the objects that this peer has asked for by name. No other FURL is ever sent. */
  readonly #furls = new Map<Local, Uint8Array>();
  /** The swissnums that the peer has shown, and what each gave it. */
  readonly #shown = new Map<string, Local>();
  readonly #watchers = new Set<{ action: () => void }>();
  readonly #lost = Promise.withResolvers<void>();
  readonly #used = Promise.withResolvers<void>();
  #isUsed = false;
  #isClosed = false;
  #heardAt: number;
  #pingedAt = -Infinity;
  #cancelTimer?: () => void;
  #heldSize = 0;
  #wakeReader?: () => void;

  constructor(host: Host, { stream, peer, vocabulary, greeting, unread }: Opening) {
    this.#host = host;
    this.#stream = stream;
    this.peer = peer;
    this.#caller = { ...peer, onDisconnect: (action) => this.onDisconnect(action) };
    this.#outbox = new Outbox(stream, (error) => this.close(error), greeting);
    this.#writer = new BananaWriter(vocabulary, (sequence) => this.#itemsOf(sequence));
    this.outgoing = new Outgoing(this.#imports, (message) => this.#send(message));
    const broker = this.#broker();
    this.#incoming = new Incoming({
      caller: this.#caller,
      imports: this.#imports,
      log: host.log,
      find: (id) => id === BROKER_ID ? broker : this.#exports.get(id),
      send: (message, onSent) => this.#send(message, onSent),
      onProgress: () => this.#account(),
    });
    this.#parser = new BananaParser(vocabulary, {
      boundsOf: (start) => this.#sideFor(start).boundsOf(start),
      message: (message) => this.#receive(message),
      ping: (number) => this.#sendSignal(TOKEN.pong, number),
    });
    this.#heardAt = host.clock.monotonic();
    this.#watchSilence();
    queueMicrotask(() => this.#read(unread).catch((error) => this.close(error)));
  }

  get lost(): Promise<void> {
    return this.#lost.promise;
  }

  /** Resolves once the peer has shown a swissnum, or we have wanted something of it. */
  get used(): Promise<void> {
    return this.#used.promise;
  }

  get lastHeard(): number {
    const { clock } = this.#host;
    return Math.round(clock.now() - (clock.monotonic() - this.#heardAt));
  }

  async getReference<I extends Interface>(
    swissnum: string,
    iface: I,
    signal?: AbortSignal,
  ): Promise<Remote<I>> {
    const result = schema.reference(iface) as AnySchema;
    const method = { ...BROKER.methods.getReferenceByName, result };
    const args = { name: swissnum };
    this.#markUsed();
    try {
      const remote = this.outgoing.call(BROKER_ID, "getReferenceByName", method, args, signal);
      return await remote as Remote<I>;
    } catch (error) {
      if (!(error instanceof RemoteError)) throw error;
      // The peer's own words may quote the swissnum.
      throw new TahoeError("not-found", `${this.peer.address} does not know the FURL's swissnum`, {
        hint: "the FURL is mistyped or out of date",
      });
    }
  }

  decref(clid: number): Promise<unknown> {
    return this.outgoing.call(BROKER_ID, "decref", BROKER.methods.decref, { clid, count: 1 })
      // A lost connection releases everything.
      .catch(() => {});
  }

  onDisconnect(action: () => void): () => void {
    const watcher = { action };
    this.#watchers.add(watcher);
    if (this.#isClosed) queueMicrotask(() => this.#tellWatchers());
    return () => void this.#watchers.delete(watcher);
  }

  /** Hangs up if the peer has had an object to which none of its swissnums leads any more. */
  checkSwissnums(): void {
    for (const name of this.#shown.keys()) if (!this.#host.lookUp(name)) this.#shown.delete(name);
    const allowed = new Set(this.#shown.values());
    if (this.#furls.keys().every((local) => allowed.has(local))) return;
    this.close(new Error("its swissnum has been withdrawn"));
  }

  close(reason: unknown): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    const message = `lost the connection to ${this.peer.address}: ${messageOf(reason)}`;
    this.#host.log("debug", message);
    this.#cancelTimer?.();
    this.#outbox.close();
    closeQuietly(this.#stream);
    this.#incoming.close();
    this.outgoing.close(new TahoeError("unreachable", message, { cause: reason }));
    this.#account();
    this.#tellWatchers();
    this.#exports.releaseAll();
    this.#lost.resolve();
  }

  #markUsed(): void {
    this.#isUsed = true;
    this.#used.resolve();
  }

  #broker(): Local {
    return new Local(BROKER, {
      getReferenceByName: ({ name }) => {
        const found = this.#host.lookUp(name);
        if (!found) throw new RemoteError("builtins.KeyError", "no object has that name");
        this.#markUsed();
        this.#shown.set(name, found.local);
        this.#furls.set(found.local, utf8(found.furl));
        return found.local;
      },
      decref: ({ clid, count }) => this.#exports.release(clid, count),
    });
  }

  #itemsOf(sequence: Sequence): readonly Term[] {
    if (!(sequence instanceof LocalTerm)) return sequence.items;
    const furl = this.#furls.get(sequence.local);
    return [...this.#exports.add(sequence.local), ...furl ? [furl] : []];
  }

  #send(message: Sequence, onSent?: () => void): QueuedMessage {
    const queued = this.#outbox.send(this.#writer.write(message), onSent);
    // A handler that outlived its caller may have made objects that wait to be released.
    if (this.#isClosed) this.#exports.releaseAll();
    if (this.#exports.isOverfull) {
      this.close(breach("too few releases for the objects it asked for"));
    }
    this.#wakeReader?.();
    return queued;
  }

  /** Behind other bytes it would tell the peer nothing new, and could pile up. */
  #sendSignal(type: number, number: number): void {
    if (this.#outbox.unsentSize > 0) return;
    this.#outbox.send([Uint8Array.from(tokenHead(type, number))]);
  }

  #sideFor({ type }: Sequence): Incoming | Outgoing {
    if (type === "call") return this.#incoming;
    if (type === "answer" || type === "error") return this.outgoing;
    throw breach("a message of an unknown type");
  }

  #receive(message: Message): void {
    if (this.#isClosed) return;
    if (!this.#isUsed && message.references.length > 0) {
      throw breach("a reference before any swissnum");
    }
    this.#imports.admit(message);
    this.#sideFor(message.root).receive(message);
  }

  async #read(unread?: Uint8Array): Promise<void> {
    const buffer = new Uint8Array(READ_SIZE);
    if (unread) this.#parser.feed(unread);
    while (!this.#isClosed) {
      // Handlers may be waiting for answers, which come behind the calls, so then we cannot pause.
      if (this.#incoming.heldSize > limits.HIGH_WATER_SIZE && !this.outgoing.awaitsAnswers) {
        await new Promise<void>((resolve) => this.#wakeReader = resolve);
        continue;
      }
      const { room } = this.#parser;
      const into = room.length > buffer.length ? room : buffer;
      const count = await this.#stream.read(into);
      if (count === null) throw new Error("the peer hung up");
      this.#heardAt = this.#host.clock.monotonic();
      this.#parser.feed(into.subarray(0, count));
      this.#account();
      if (!this.#isUsed && this.#heldSize + this.#outbox.unsentSize > limits.MAX_STRANGER_SIZE) {
        throw breach("too much before any swissnum");
      }
      if (this.#host.heldSize > limits.MAX_HELD_SIZE && this.#heldSize > limits.HIGH_WATER_SIZE) {
        throw breach("more than there is memory for");
      }
    }
  }

  #account(): void {
    const size = this.#incoming.heldSize + (this.#isClosed ? 0 : this.#parser.heldSize);
    this.#host.heldSize += size - this.#heldSize;
    this.#heldSize = size;
    this.#wakeReader?.();
  }

  #watchSilence(): void {
    const { clock, keepaliveMilliseconds, disconnectMilliseconds = Infinity } = this.#host;
    const now = clock.monotonic();
    const deadline = this.#heardAt + disconnectMilliseconds;
    if (now >= deadline) {
      return this.close(new Error(`nothing was heard for ${disconnectMilliseconds / 1000} s`));
    }
    const pingTime = (): number => Math.max(this.#heardAt, this.#pingedAt) + keepaliveMilliseconds;
    if (now >= pingTime()) {
      this.#pingedAt = now;
      this.#sendSignal(TOKEN.ping, 0);
    }
    const wait = Math.min(deadline - now, pingTime() - now, MAX_TIMER_MILLISECONDS);
    this.#cancelTimer = clock.after(Math.ceil(wait), () => this.#watchSilence());
  }

  #tellWatchers(): void {
    for (const watcher of this.#watchers) {
      this.#watchers.delete(watcher);
      this.#notify(watcher.action);
    }
  }

  /** A fault in a listener is not the connection's. */
  async #notify(action: () => unknown): Promise<void> {
    try {
      await action();
    } catch (error) {
      this.#host.log("error", `cannot clean up after a Foolscap peer: ${messageOf(error)}`);
    }
  }
}
