// The two ends of a reference: an object that we serve, and a peer's object that we can call.

import type { Location, TubId } from "../../core/addresses.ts";
import type { Received, ReceivedFields, Sent, SentFields } from "./codec.ts";
import type { Interface } from "./interface.ts";
import { Sequence } from "./term.ts";

export { RemoteError } from "./errors.ts";

/** The other end of a connection. It is one object for as long as the connection lasts. */
export interface Caller {
  /** Proved. */
  readonly tubId: TubId;
  /** `host:port` as dialled or accepted, or `loopback` for our own tub. */
  readonly address: string;
  /** Calls `action` once the connection is lost, or soon if it has been. The result cancels that. */
  onDisconnect(action: () => void): () => void;
}

/** Bytes in a result are sent some time after the handler returns, so they must not be reused. */
export type Handlers<I extends Interface> = {
  readonly [Name in keyof I["methods"]]: (
    args: ReceivedFields<I["methods"][Name]["args"]>,
    caller: Caller,
  ) => Sent<I["methods"][Name]["result"]> | Promise<Sent<I["methods"][Name]["result"]>>;
};

export interface LocalOptions {
  /** A peer that was sent this object has released it, or is gone. */
  readonly onRelease?: (caller: Caller) => void;
}

/** Handlers start in the order of the calls, and a call does not wait for the one before to end. */
export class Local<I extends Interface = Interface> {
  readonly iface: I;
  readonly onRelease?: (caller: Caller) => void;
  readonly #handlers: Readonly<Record<string, (args: object, caller: Caller) => unknown>>;

  constructor(iface: I, handlers: NoInfer<Handlers<I>>, options: LocalOptions = {}) {
    this.iface = iface;
    this.onRelease = options.onRelease;
    this.#handlers = handlers as never;
  }

  /** For the connection, which has checked `method` and `args` against the interface. */
  handle(method: string, args: object, caller: Caller): unknown {
    return this.#handlers[method](args, caller);
  }
}

/** A reference that gets its number only when its message is sure to be sent. */
export class LocalTerm extends Sequence {
  constructor(readonly local: Local) {
    super("my-reference");
  }
}

/** Each reference received is its own `Remote`, to be released on its own. */
export interface Remote<I extends Interface = Interface> {
  /** The hint that was dialled. Undefined if the peer dialled us, or is our own tub. */
  readonly location?: Location;
  /** `host:port` as dialled or accepted, or `loopback` for our own tub. */
  readonly address: string;
  /** Resolves when the connection is lost. It never rejects. */
  readonly lost: Promise<void>;
  /** When the peer was last heard, by the clock's `now`. */
  readonly lastHeard: number;
  /**
   * Fails with a `RemoteError` if the method does, as `unreachable` if the connection is lost, and
   * as `malformed` if a value does not fit its schema. After `signal` the peer may still run the
   * call. Bytes in `args` are not touched once it has settled.
   */
  call<Name extends keyof I["methods"] & string>(
    method: Name,
    args: SentFields<I["methods"][Name]["args"]>,
    signal?: AbortSignal,
  ): Promise<Received<I["methods"][Name]["result"]>>;
  /** Lets the peer forget the object, after the calls made so far. The collector does so too. */
  release(): void;
}
