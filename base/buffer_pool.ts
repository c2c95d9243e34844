// Large buffers for transfers. A fresh one costs a page fault for every 4 KiB, so they are reused.

import { discard } from "./bytes.ts";
import type { Clock } from "./clock.ts";

/** Sizes are rounded up to this, so that they recur. Anything smaller is cheap to allocate. */
const GRAIN = 64 * 1024;
const IDLE_MILLISECONDS = 60_000;

/**
 * Nobody waits for a buffer, so a stalled transfer cannot keep one from another. A transfer takes the few
 * that it cannot do without, and those that only make it faster while `hasRoomFor` says so.
 */
export class BufferPool {
  readonly #budget: number;
  readonly #clock?: Clock;
  readonly #spare = new Map<number, ArrayBuffer[]>();
  readonly #lent = new WeakMap<ArrayBufferLike, number>();
  #spareBytes = 0;
  #lentBytes = 0;
  #cancelTrim?: () => void;

  /** With a clock, spare buffers are freed every minute. Without, only by `trim`. */
  constructor(budget: number, clock?: Clock) {
    this.#budget = budget;
    this.#clock = clock;
  }

  get lentBytes(): number {
    return this.#lentBytes;
  }

  hasRoomFor(size: number): boolean {
    return this.#lentBytes + size <= this.#budget;
  }

  /** Its content is whatever the last user left. */
  take(size: number): Uint8Array {
    if (size < GRAIN / 2) return new Uint8Array(size);
    const capacity = Math.ceil(size / GRAIN) * GRAIN;
    let buffer = this.#spare.get(capacity)?.pop();
    if (buffer) this.#spareBytes -= capacity;
    else if (!this.hasRoomFor(this.#spareBytes + capacity)) this.trim();
    buffer ??= new ArrayBuffer(capacity);
    this.#lent.set(buffer, capacity);
    this.#lentBytes += capacity;
    return new Uint8Array(buffer, 0, size);
  }

  /** Call once nothing reads or writes `bytes` any more. Bytes from elsewhere are left alone. */
  give(bytes: Uint8Array): void {
    const buffer = bytes.buffer as ArrayBuffer;
    const capacity = this.#lent.get(buffer);
    if (capacity === undefined) return;
    this.#lent.delete(buffer);
    this.#lentBytes -= capacity;
    if (buffer.detached) return;
    if (!this.hasRoomFor(this.#spareBytes + capacity)) return discard(bytes);
    // The move empties every old view, so a late reader finds nothing, and never another's data.
    const spares = this.#spare.get(capacity) ?? [];
    this.#spare.set(capacity, spares);
    spares.push(buffer.transfer());
    this.#spareBytes += capacity;
    this.#cancelTrim ??= this.#clock?.after(IDLE_MILLISECONDS, () => this.trim());
  }

  /** For a buffer that went to another thread, and has come back as `now`. */
  moved(before: Uint8Array, now: Uint8Array): void {
    const capacity = this.#lent.get(before.buffer);
    if (this.#lent.delete(before.buffer)) this.#lent.set(now.buffer, capacity!);
  }

  /** Frees every buffer that is not lent. */
  trim(): void {
    this.#cancelTrim?.();
    this.#cancelTrim = undefined;
    for (const spares of this.#spare.values()) spares.forEach((buffer) => buffer.transfer(0));
    this.#spare.clear();
    this.#spareBytes = 0;
  }
}
