// What a change does to a mutable share, worked out before anything is written.

import { concat } from "../../../base/bytes.ts";
import type { MutableHeader } from "../../../core/containers/mutable.ts";
import { MAX_PATCH_WRITES } from "../limits.ts";
import { Ranges } from "../ranges.ts";
import type { ShareChange, Span } from "../storage.ts";
import type { Patch } from "./journal/format.ts";

export function lengthAfter(change: ShareChange, length: number): number {
  for (const { offset, data } of change.writes) length = Math.max(length, offset + data.length);
  return Math.min(length, change.newLength ?? Infinity);
}

/** Notes what would be written to a file. The last write ends it. */
export class Draft {
  readonly #writes: Omit<Patch, "fileSize">[] = [];

  get patches(): Patch[] {
    const { position, bytes } = this.#writes.at(-1)!;
    return this.#writes.map((write) => ({ ...write, fileSize: position + bytes.length }));
  }

  get content(): Uint8Array {
    const { patches } = this;
    const content = new Uint8Array(patches[0].fileSize);
    for (const { position, bytes } of patches) content.set(bytes, position);
    return content;
  }

  write(position: number, parts: readonly Uint8Array[]): Promise<void> {
    this.#writes.push({ position, bytes: concat(parts) });
    return Promise.resolve();
  }
}

/** Whether it brings every byte by which the share grows, and leaves most of the rest alone. */
export function isPatch(change: ShareChange, old?: MutableHeader): boolean {
  if (!old || change.writes.length > MAX_PATCH_WRITES) return false;
  const length = lengthAfter(change, old.length);
  const gaps = unwritten(change, length);
  return gaps.every(({ offset, size }) => offset + size <= old.length) &&
    gaps.reduce((sum, { size }) => sum + size, 0) > length / 2;
}

export function unwritten({ writes }: ShareChange, length: number): Span[] {
  const written = new Ranges();
  for (const { offset, data } of writes.toSorted((a, b) => a.offset - b.offset)) {
    written.add(offset, offset + data.length);
  }
  return written.gaps(length);
}
