// Bounds on how much work is under way at once.

import { onAbort } from "./cancel.ts";
import type { Clock } from "./clock.ts";

/** Gives back what was acquired. Only the first call counts. */
export type Release = () => void;

export interface AcquireOptions {
  /** How much of the capacity it takes; by default 1. Any room at all admits it. */
  readonly size?: number;
  /** Goes ahead of the others that wait, and may exceed the capacity by 1. */
  readonly isUrgent?: boolean;
  readonly signal?: AbortSignal;
}

interface Waiter extends PromiseWithResolvers<Release> {
  readonly options: AcquireOptions;
}

/** What is held for this long is released by itself, so that stalled work holds up nobody. */
export interface HoldTimeout {
  readonly milliseconds: number;
  readonly clock: Clock;
}

/** A semaphore that admits in the order of asking. */
export class Limiter {
  readonly #capacity: number;
  readonly #timeout?: HoldTimeout;
  readonly #waiting: Waiter[] = [];
  #taken = 0;

  constructor(capacity: number, timeout?: HoldTimeout) {
    this.#capacity = capacity;
    this.#timeout = timeout;
  }

  get hasQueue(): boolean {
    return this.#waiting.length > 0;
  }

  /** Undefined if it would have to wait. Nobody waits while there is room, so this jumps no queue. */
  tryAcquire({ size = 1, isUrgent }: AcquireOptions = {}): Release | undefined {
    if (this.#taken >= this.#capacity + (isUrgent ? 1 : 0)) return;
    this.#taken += size;
    const release = (): void => {
      cancel?.();
      this.#taken -= size;
      size = 0;
      for (let next; this.hasQueue && (next = this.tryAcquire(this.#waiting[0].options));) {
        this.#waiting.shift()!.resolve(next);
      }
    };
    const cancel = this.#timeout?.clock.after(this.#timeout.milliseconds, release);
    return release;
  }

  async acquire(options: AcquireOptions = {}): Promise<Release> {
    const [{ isUrgent, signal }, waiting] = [options, this.#waiting];
    signal?.throwIfAborted();
    const release = this.tryAcquire(options);
    if (release) return release;
    const waiter = { options, ...Promise.withResolvers<Release>() };
    const last = waiting.findLastIndex(({ options }) => options.isUrgent || !isUrgent);
    waiting.splice(last + 1, 0, waiter);
    using _ = onAbort(signal, () => {
      const place = waiting.indexOf(waiter);
      if (place >= 0) waiting.splice(place, 1)[0].reject(signal!.reason);
    });
    return await waiter.promise;
  }

  async run<Result>(task: () => Promise<Result>): Promise<Result> {
    const release = this.tryAcquire() ?? await this.acquire();
    return await Promise.try(task).finally(release);
  }

  rejectWaiting(error: unknown): void {
    for (const { reject } of this.#waiting.splice(0)) reject(error);
  }
}

/**
 * Runs up to `limit` tasks at once, and takes an item only when it has room for it. The first failure
 * aborts the other tasks, and is thrown once none is running.
 */
export async function forEachAtOnce<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  limit: number,
  task: (item: Item, signal: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const failure = new AbortController();
  const { signal } = failure;
  const queue = Symbol.asyncIterator in items
    ? items[Symbol.asyncIterator]()
    : items[Symbol.iterator]();
  const work = async (): Promise<void> => {
    while (!signal.aborted) {
      const next = await queue.next();
      if (next.done || signal.aborted) return;
      await task(next.value, signal);
    }
  };
  await Promise.all(Array.from({ length: limit }, () => work().catch((e) => failure.abort(e))));
  await queue.return?.();
  signal.throwIfAborted();
}

/** Yields what `task` makes of each item, in their order, with up to `limit` under way at once. */
export async function* mapInOrder<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  limit: number,
  task: (item: Item) => Result | Promise<Result>,
): AsyncGenerator<Result> {
  const running: Promise<Result>[] = [];
  for await (const item of items) {
    const result = Promise.try(task, item);
    result.catch(() => {}); // A failure is reported in its turn.
    if (running.push(result) === limit) yield await running.shift()!;
  }
  for (const result of running) yield await result;
}
