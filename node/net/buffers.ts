// A fresh large buffer costs more in page faults than the copy that fills it, so they are reused.

import { BufferPool } from "../../base/buffer_pool.ts";
import { LARGE_BUFFER_SIZE, MAX_LARGE_BUFFERS, SMALL_BUFFER_SIZE } from "./limits.ts";

export interface Loan extends Disposable {
  /** It holds whatever the last borrower left in it. */
  readonly bytes: Uint8Array;
}

const pool = new BufferPool(MAX_LARGE_BUFFERS * LARGE_BUFFER_SIZE);

/** A large buffer, or a small one if all are lent. Dispose of it once, with no I/O pending on it. */
export function borrowBuffer(): Loan {
  const size = pool.hasRoomFor(LARGE_BUFFER_SIZE) ? LARGE_BUFFER_SIZE : SMALL_BUFFER_SIZE;
  const bytes = pool.take(size);
  return { bytes, [Symbol.dispose]: () => pool.give(bytes) };
}
