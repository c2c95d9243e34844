// One peer's objects that we hold references to.

import type { Location, TubId } from "../../core/addresses.ts";
import { TahoeError } from "../../base/errors.ts";
import type { Claim, Interface, Method, Remote } from "./codec.ts";
import { breach, Violation } from "./errors.ts";
import { methodOf } from "./interface.ts";
import { MAX_REFERENCES } from "./limits.ts";
import type { Message } from "./parser.ts";
import type { Sequence } from "./term.ts";

export interface Peer {
  readonly tubId: TubId;
  readonly address: string;
  readonly location?: Location;
}

/** What references need of their connection. */
export interface PeerConnection {
  readonly peer: Peer;
  readonly lost: Promise<void>;
  readonly lastHeard: number;
  readonly outgoing: {
    call(
      id: number,
      name: string,
      method: Method,
      args: object,
      signal?: AbortSignal,
    ): Promise<unknown>;
  };
  /** Resolves once the peer has answered, or is gone. */
  decref(id: number): Promise<unknown>;
}

const finalizers = new FinalizationRegistry<() => void>((release) => release());

export class Imports {
  readonly connection: PeerConnection;
  #count = 0;

  constructor(connection: PeerConnection) {
    this.connection = connection;
  }

  /** Counts the references of a message that has just arrived. */
  admit({ references }: Message): void {
    for (const { items: [id] } of references) {
      if (typeof id !== "number" || id === 0) throw breach("a reference without a number");
    }
    if ((this.#count += references.length) > MAX_REFERENCES) throw breach("too many references");
  }

  /** Releases the references that `decode` does not claim, or all of them if it throws. */
  decode<Result>({ references }: Message, decode: (claim: Claim) => Result): Result {
    const claimed = new Map<Sequence, Reference>();
    const claim = (term: Sequence, iface: Interface): Reference => {
      const remote = claimed.get(term) ?? new Reference(this, term.items[0] as number, iface);
      if (remote.iface !== iface) throw new Violation("one reference stands for two interfaces");
      claimed.set(term, remote);
      return remote;
    };
    try {
      return decode(claim as Claim);
    } catch (error) {
      for (const remote of claimed.values()) remote.release();
      throw error;
    } finally {
      for (const term of references) if (!claimed.has(term)) this.release(term.items[0] as number);
    }
  }

  discard(message: Message): void {
    this.decode(message, () => {});
  }

  /** It counts until the peer has answered, or one that never does could queue them without end. */
  release(id: number): void {
    this.connection.decref(id).then(() => this.#count--);
  }
}

class Reference implements Remote {
  readonly iface: Interface;
  readonly location?: Location;
  readonly address: string;
  readonly lost: Promise<void>;
  readonly #imports: Imports;
  readonly #id: number;
  #isReleased = false;

  constructor(imports: Imports, id: number, iface: Interface) {
    const { peer, lost } = imports.connection;
    this.iface = iface;
    this.location = peer.location;
    this.address = peer.address;
    this.lost = lost;
    this.#imports = imports;
    this.#id = id;
    finalizers.register(this, imports.release.bind(imports, id), this);
  }

  get lastHeard(): number {
    return this.#imports.connection.lastHeard;
  }

  call(name: string, args: object, signal?: AbortSignal): Promise<never> {
    const method = methodOf(this.iface, name);
    if (method && !this.#isReleased) {
      return this.#imports.connection.outgoing.call(this.#id, name, method, args, signal) as never;
    }
    const reason = method ? "its reference has been released" : "it is not declared";
    return Promise.reject(new TahoeError("unreachable", `cannot call ${name}: ${reason}`));
  }

  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    finalizers.unregister(this);
    this.#imports.release(this.#id);
  }
}
