// One peer's calls to us, from the queue to their answers.

import { textOf, totalLength } from "../../base/bytes.ts";
import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { type Method, sequenceBounds, within } from "./codec.ts";
import { breach, Violation } from "./errors.ts";
import { encodeFailure } from "./failure.ts";
import type { Imports } from "./imports.ts";
import { decodeArguments, methodOf } from "./interface.ts";
import { HIGH_WATER_SIZE, MAX_CALLS_IN_FLIGHT, MAX_RUNNING_CALLS } from "./limits.ts";
import type { QueuedMessage } from "./outbox.ts";
import type { Message } from "./parser.ts";
import { Queue } from "./queue.ts";
import type { Caller, Local } from "./remote.ts";
import { type Bounds, Sequence, type Term } from "./term.ts";

/** The number of a call that wants no answer. */
const ONE_WAY = 0;

export interface IncomingOptions {
  readonly caller: Caller;
  readonly imports: Imports;
  readonly log: Log;
  readonly find: (id: Term) => Local | undefined;
  readonly send: (message: Sequence, onSent: () => void) => QueuedMessage;
  /** Called whenever `heldSize` falls. */
  readonly onProgress: () => void;
}

interface Target {
  readonly local: Local;
  readonly name: string;
  readonly method: Method;
}

export class Incoming {
  readonly #options: IncomingOptions;
  readonly #waiting = new Queue<{ message: Message; target: Target | Violation }>();
  /** Of the call that is arriving. */
  #target?: Target | Violation;
  #running = 0;
  #heldSize = 0;
  #unsentSize = 0;

  constructor(options: IncomingOptions) {
    this.#options = options;
  }

  /** Of the calls that are waiting or running. */
  get heldSize(): number {
    return this.#heldSize;
  }

  boundsOf({ items: [, id, name] }: Sequence): Bounds | "unwanted" | undefined {
    if (name === undefined) return undefined;
    const target = this.#target = this.#resolve(id, name);
    if (target instanceof Violation) return "unwanted";
    return sequenceBounds(Object.values(target.method.args));
  }

  receive(message: Message): void {
    const [id] = message.root.items;
    const target = this.#target;
    this.#target = undefined;
    if (!target || typeof id !== "number" || id < 0) throw breach("a call that names no method");
    if (this.#waiting.length + this.#running >= MAX_CALLS_IN_FLIGHT) {
      throw breach("too many calls at once");
    }
    this.#heldSize += message.size;
    this.#waiting.push({ message, target });
    this.#startWaiting();
  }

  /** Calls that have not started never will. */
  close(): void {
    while (this.#waiting.length > 0) this.#heldSize -= this.#waiting.shift()!.message.size;
  }

  #resolve(id: Term, nameBytes: Term): Target | Violation {
    const local = this.#options.find(id);
    if (!local) return new Violation("there is no such object");
    const name = nameBytes instanceof Uint8Array ? textOf(nameBytes) : "";
    const method = methodOf(local.iface, name);
    return method ? { local, name, method } : new Violation("the object has no such method");
  }

  #startWaiting(): void {
    while (
      this.#waiting.length > 0 && this.#running < MAX_RUNNING_CALLS &&
      this.#unsentSize < HIGH_WATER_SIZE
    ) {
      const { message, target } = this.#waiting.shift()!;
      const id = message.root.items[0] as number;
      const { size } = message;
      const isAborted = !message.isWhole && !(target instanceof Violation);
      this.#running++;
      this.#run(message, target).then(
        (result) => new Sequence("answer", [id, result]),
        (error) => this.#failure(id, error),
      ).then((answer) => {
        // Python has failed a call that it could not finish sending, and expects no answer.
        if (id !== ONE_WAY && !isAborted) this.#answer(answer);
        this.#running--;
        this.#heldSize -= size;
        this.#startWaiting();
        this.#options.onProgress();
      });
    }
  }

  async #run(message: Message, target: Target | Violation): Promise<Term> {
    const { imports, caller } = this.#options;
    const args = imports.decode(message, (claim) => {
      if (target instanceof Violation) throw target;
      const { items } = message.root;
      if (!message.isWhole || items.length !== 4) throw new Violation("the call is incomplete");
      return within(target.name, () => decodeArguments(target.method, items[3], claim));
    });
    const { local, name, method } = target as Target;
    const result = await local.handle(name, args, caller);
    return within(`the result of ${name}`, () => method.result.encode(result as never));
  }

  #failure(id: number, error: unknown): Sequence {
    const level = error instanceof TahoeError ? "debug" : "error";
    this.#options.log(level, `a Foolscap call failed: ${messageOf(error)}`);
    return new Sequence("error", [id, encodeFailure(error)]);
  }

  #answer(answer: Sequence): void {
    const queued = this.#options.send(answer, () => {
      this.#unsentSize -= size;
      this.#startWaiting();
    });
    const size = totalLength(queued.parts);
    this.#unsentSize += size;
  }
}
