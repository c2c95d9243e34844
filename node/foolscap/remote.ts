// An object that we serve to peers.

import type { TubId } from "../../core/addresses.ts";
import type { Interface, ReceivedFields, Sent } from "./codec.ts";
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
