/** Under the names that the statistics give them. */
export const STORE_OPERATIONS = [
  "allocate",
  "write",
  "close",
  "abort",
  "get",
  "read",
  "readv",
  "writev",
  "add-lease",
] as const;

export type StoreOperation = typeof STORE_OPERATIONS[number];

/** Sees a store's work, whether it came by HTTP, by Foolscap or from the node's own gateway. */
export interface StoreObserver {
  /** Is given an operation that has just begun, and returns it. */
  watch<Result>(operation: StoreOperation, running: Promise<Result>): Promise<Result>;
  /** An immutable share's size, when its upload begins, and the negative when that ends. */
  allocated(bytes: number): void;
  /** The size of an immutable share's file, once it is complete. */
  added(bytes: number): void;
}

export const NO_OBSERVER: StoreObserver = {
  watch: (_, running) => running,
  allocated() {},
  added() {},
};
