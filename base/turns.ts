/** Runs tasks in the order given: one at a time, except that those that share run together. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();
  #lastAlone: Promise<unknown> = this.#last;
  #unfinished = 0;

  get isIdle(): boolean {
    return this.#unfinished === 0;
  }

  take<Result>(task: () => Result | Promise<Result>): Promise<Result> {
    this.#unfinished++;
    const result = this.#last.then(task).finally(() => this.#unfinished--);
    this.#last = this.#lastAlone = result.catch(() => {});
    return result;
  }

  share<Result>(task: () => Result | Promise<Result>): Promise<Result> {
    this.#unfinished++;
    const result = this.#lastAlone.then(task).finally(() => this.#unfinished--);
    this.#last = Promise.allSettled([this.#last, result]).then(() => {});
    return result;
  }
}

/** Tasks with the same key take turns. A key that is not in use costs nothing. */
export class TurnsByKey {
  readonly #turns = new Map<string, Turns>();

  take<Result>(key: string, task: () => Promise<Result>): Promise<Result> {
    return this.#using(key, (turns) => turns.take(task));
  }

  share<Result>(key: string, task: () => Promise<Result>): Promise<Result> {
    return this.#using(key, (turns) => turns.share(task));
  }

  /** Resolves once every task given so far has settled. */
  async drain(): Promise<void> {
    await Promise.all([...this.#turns.values()].map((turns) => turns.take(() => {})));
  }

  #using<Result>(key: string, use: (turns: Turns) => Promise<Result>): Promise<Result> {
    const turns = this.#turns.get(key) ?? new Turns();
    this.#turns.set(key, turns);
    return use(turns).finally(() => {
      if (turns.isIdle && this.#turns.get(key) === turns) this.#turns.delete(key);
    });
  }
}

/** Like `Promise.all`, but nothing is still running when it fails, so cleaning up is safe. */
export async function allFinished(tasks: readonly Promise<unknown>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(tasks)) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}
