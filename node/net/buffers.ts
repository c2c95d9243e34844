// A fresh large buffer costs more in page faults than the copy that fills it, so they are reused.

import { LARGE_BUFFER_SIZE, MAX_LARGE_BUFFERS, SMALL_BUFFER_SIZE } from "./limits.ts";

export interface Loan extends Disposable {
  /** It holds whatever the last borrower left in it. */
  readonly bytes: Uint8Array;
}

const spare: Uint8Array[] = [];
let made = 0;

/** A large buffer, or a small one if all are lent. Dispose of it once, with no I/O pending on it. */
export function borrowBuffer(): Loan {
  if (spare.length === 0 && made === MAX_LARGE_BUFFERS) {
    return { bytes: new Uint8Array(SMALL_BUFFER_SIZE), [Symbol.dispose]() {} };
  }
  if (spare.length === 0) made++;
  const bytes = spare.pop() ?? new Uint8Array(LARGE_BUFFER_SIZE);
  return { bytes, [Symbol.dispose]: () => void spare.push(bytes) };
}
