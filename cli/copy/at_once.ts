// Bounds on how much is under way, and so on open files and connections.

/** Enough to hide the round trips of small files, and far below any limit on descriptors. */
export const FILES_AT_ONCE = 16;
/** Large files gain nothing from company, and each one takes its size in the gateway's spool. */
const LARGE_FILES_AT_ONCE = 2;
const LARGE_FILE_BYTES = 8 << 20;

export class Slots {
  #free: number;
  readonly #waiting: (() => void)[] = [];

  constructor(count: number) {
    this.#free = count;
  }

  async use<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}

const largeFiles = new Slots(LARGE_FILES_AT_ONCE);

export function inTurnIfLarge<Result>(size: number, task: () => Promise<Result>): Promise<Result> {
  return size < LARGE_FILE_BYTES ? task() : largeFiles.use(task);
}

/** The first failure aborts the other tasks, and is thrown once none is running. */
export async function forEachAtOnce<Item>(
  items: Iterable<Item>,
  task: (item: Item, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const controller = new AbortController();
  const { signal } = controller;
  const queue = items[Symbol.iterator]();
  const work = async (): Promise<void> => {
    for (let next = queue.next(); !next.done && !signal.aborted; next = queue.next()) {
      await task(next.value, signal).catch((error) => controller.abort(error));
    }
  };
  await Promise.all(Array.from({ length: FILES_AT_ONCE }, work));
  signal.throwIfAborted();
}
