import type { Span } from "./storage.ts";

/** A set of byte positions, kept as sorted ranges that do not touch. */
export class Ranges {
  readonly #ranges: { start: number; end: number }[] = [];

  /** How many ranges there would be after `add(start, end)`. */
  countWith(start: number, end: number): number {
    if (start === end) return this.#ranges.length;
    const [first, last] = this.#touching(start, end);
    return this.#ranges.length + 1 - (last - first);
  }

  add(start: number, end: number): void {
    if (start === end) return;
    const [first, last] = this.#touching(start, end);
    if (first < last) {
      start = Math.min(start, this.#ranges[first].start);
      end = Math.max(end, this.#ranges[last - 1].end);
    }
    this.#ranges.splice(first, last - first, { start, end });
  }

  /** The parts of `start` to `end` that are in the set. */
  within(start: number, end: number): Span[] {
    return this.#ranges.slice(...this.#touching(start, end)).map((range) => {
      const offset = Math.max(start, range.start);
      return { offset, size: Math.min(end, range.end) - offset };
    }).filter((span) => span.size > 0);
  }

  /** The parts of 0 to `end` that are not in the set. */
  gaps(end: number): Span[] {
    const gaps: Span[] = [];
    let offset = 0;
    for (const span of [...this.within(0, end), { offset: end, size: 0 }]) {
      if (span.offset > offset) gaps.push({ offset, size: span.offset - offset });
      offset = span.offset + span.size;
    }
    return gaps;
  }

  // Searches from the back, where nearly every write lands.
  #touching(start: number, end: number): [first: number, last: number] {
    let last = this.#ranges.length;
    while (last > 0 && this.#ranges[last - 1].start > end) last--;
    let first = last;
    while (first > 0 && this.#ranges[first - 1].end >= start) first--;
    return [first, last];
  }
}
