import type { TransferKind, TransferRecord } from "./transfer.ts";

/** Of each kind, besides those that are still running. */
export const MAX_RECENT = 20;

export type FinishListener = (record: TransferRecord, number: number) => void;

/** The gateway's active and recent transfers. Each has a number among those of its kind. */
export class History {
  readonly #records = new Map<TransferKind, Map<number, TransferRecord>>();
  readonly #counts = new Map<TransferKind, number>();
  readonly #listeners = new Set<FinishListener>();

  get hasActive(): boolean {
    return this.#records.values().some((records) => records.values().some((it) => it.isActive));
  }

  /** Calls `listener` once for each transfer that ends, however it ends. Returns the way to stop. */
  onFinish(listener: FinishListener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  add<R extends TransferRecord>(record: R): R {
    const records = this.#records.get(record.kind) ?? new Map<number, TransferRecord>();
    const number = this.#counts.get(record.kind) ?? 0;
    this.#records.set(record.kind, records.set(number, record));
    this.#counts.set(record.kind, number + 1);
    const finished = [...records].filter(([, { isActive }]) => !isActive);
    for (const [old] of finished.slice(0, -MAX_RECENT)) records.delete(old);
    record.whenFinished(() => this.#listeners.forEach((listener) => listener(record, number)));
    return record;
  }

  of(kind: TransferKind): ReadonlyMap<number, TransferRecord> {
    return this.#records.get(kind) ?? new Map();
  }
}
