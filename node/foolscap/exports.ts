// Our objects that one peer holds references to.

import { utf8 } from "../../base/bytes.ts";
import { MAX_REFERENCES } from "./limits.ts";
import type { Local } from "./remote.ts";
import type { Term } from "./term.ts";

interface Export {
  readonly id: number;
  readonly local: Local;
  /** References sent and not yet released. */
  count: number;
}

export class Exports {
  readonly #byId = new Map<number, Export>();
  readonly #byLocal = new Map<Local, Export>();
  readonly #onRelease: (local: Local) => void;
  #lastId = 0;

  constructor(onRelease: (local: Local) => void) {
    this.#onRelease = onRelease;
  }

  get isOverfull(): boolean {
    return this.#byId.size > MAX_REFERENCES;
  }

  get(id: Term | undefined): Local | undefined {
    return this.#byId.get(id as number)?.local;
  }

  /** Counts one more reference, and gives the items of its `my-reference`. */
  add(local: Local): Term[] {
    const entry = this.#byLocal.get(local) ?? { id: ++this.#lastId, local, count: 0 };
    entry.count++;
    this.#byId.set(entry.id, entry);
    this.#byLocal.set(local, entry);
    return [entry.id, utf8(local.iface.name)];
  }

  release(id: number, count: number): void {
    const entry = this.#byId.get(id);
    if (!entry || count < 1 || (entry.count -= count) > 0) return;
    this.#byId.delete(id);
    this.#byLocal.delete(entry.local);
    this.#onRelease(entry.local);
  }

  releaseAll(): void {
    for (const id of this.#byId.keys()) this.release(id, Infinity);
  }
}
