// Checks of all files that are asked for. One runs at a time, and those who ask meanwhile share the next.

import { Turns } from "../../../base/turns.ts";

export interface Refresh {
  /** How many files it has checked. */
  checked: () => number;
  readonly done: Promise<void>;
}

export class Refresher {
  readonly #turns = new Turns();
  readonly #run: (refresh: Refresh) => Promise<void>;
  #waiting?: Refresh;

  constructor(run: (refresh: Refresh) => Promise<void>) {
    this.#run = run;
  }

  /** One that has not begun, so that all its findings are newer than this call. */
  ask(): Refresh {
    if (this.#waiting) return this.#waiting;
    const refresh: Refresh = {
      checked: () => 0,
      done: this.#turns.take(() => {
        this.#waiting = undefined;
        return this.#run(refresh);
      }),
    };
    return this.#waiting = refresh;
  }

  finished(): Promise<void> {
    return this.#turns.take(() => {});
  }
}
