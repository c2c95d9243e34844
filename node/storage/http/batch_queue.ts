// Calls on their way to one server. A call leaves at once, unless an earlier batch is still
// unanswered. Those that gather meanwhile leave together.

import type { Clock } from "../../../base/clock.ts";
import { TahoeError } from "../../../base/errors.ts";
import { CANCEL_GRACE_MILLISECONDS } from "../../net/limits.ts";
import { MAX_BATCH_CALLS, MAX_BATCH_SIZE } from "./batch.ts";
import { asArray, asCount, badCbor, decodeCbor, encodeCbor } from "./cbor.ts";

/** How long a call waits for the batch before it. A far or slow server costs it no more than this. */
export const WAIT_MILLISECONDS = 10;

export type Outcome = readonly [status: number, result: unknown];

type Post = (body: Uint8Array, signal: AbortSignal) => Promise<Uint8Array | undefined>;

interface Batch {
  /** Those that are still wanted. */
  readonly calls: Set<Call>;
  size: number;
  /** Set while it is on its way. */
  giveUp?: () => void;
}

interface Call {
  readonly message: readonly unknown[];
  resolve(outcome?: Outcome): void;
  reject(error: unknown): void;
}

export class BatchQueue {
  readonly #post: Post;
  readonly #clock: Clock;
  #cancelWait?: () => void;
  #next?: Batch;
  #inFlight = 0;

  constructor(post: Post, clock: Clock) {
    this.#clock = clock;
    this.#post = post;
  }

  /** `size` is of what it brings and fetches. Undefined if the server takes no batches after all. */
  add(message: unknown[], size: number, signal?: AbortSignal): Promise<Outcome | undefined> {
    if (signal?.aborted) return Promise.reject(signal.reason);
    if (this.#next && this.#next.size + size > MAX_BATCH_SIZE) this.#send();
    const batch = this.#next ??= this.#begin();
    const { promise, resolve, reject } = Promise.withResolvers<Outcome | undefined>();
    const call = { message, resolve, reject };
    batch.calls.add(call);
    batch.size += size;
    if (batch.calls.size === MAX_BATCH_CALLS) this.#send();
    if (!signal) return promise;
    const withdraw = (): void => {
      reject(signal.reason);
      if (batch.calls.delete(call) && batch.calls.size === 0) batch.giveUp?.();
    };
    signal.addEventListener("abort", withdraw);
    return promise.finally(() => signal.removeEventListener("abort", withdraw));
  }

  #begin(): Batch {
    if (this.#inFlight > 0) {
      this.#cancelWait = this.#clock.after(WAIT_MILLISECONDS, () => this.#send());
    } else queueMicrotask(() => this.#send());
    return { calls: new Set(), size: 0 };
  }

  async #send(): Promise<void> {
    const batch = this.#next;
    this.#next = undefined;
    this.#cancelWait?.();
    if (!batch || batch.calls.size === 0) return;
    const calls = [...batch.calls];
    const unwanted = new AbortController();
    // An answer that comes soon saves the connection.
    let cancelGrace: (() => void) | undefined;
    const abort = () => unwanted.abort(new TahoeError("unreachable", "nobody waits for it"));
    batch.giveUp = () => cancelGrace = this.#clock.after(CANCEL_GRACE_MILLISECONDS, abort);
    this.#inFlight++;
    try {
      const body = await this.#post(encodeCbor(calls.map((call) => call.message)), unwanted.signal);
      const outcomes = body && outcomesIn(body, calls.length);
      calls.forEach((call, i) => call.resolve(outcomes?.[i]));
    } catch (error) {
      for (const call of calls) call.reject(error);
    }
    batch.giveUp = undefined;
    cancelGrace?.();
    this.#inFlight--;
    if (this.#next) this.#send();
  }
}

function outcomesIn(body: Uint8Array, count: number): Outcome[] {
  const answers = asArray(decodeCbor(body), "the answer to a batch");
  if (answers.length !== count) throw badCbor("a batch should have an answer for each call");
  return answers.map((answer) => {
    const [status, result] = asArray(answer, "the answer to a call");
    return [asCount(status, "a status"), result];
  });
}
