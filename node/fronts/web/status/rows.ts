import type { Event } from "../../../transfers/download.ts";

/** For events in the order that they started, a row each, such that none in a row overlap. */
export function rowsOf(events: readonly Event[]): number[] {
  const ends: number[] = [];
  return events.map(({ start, end = Infinity }) => {
    const free = ends.findIndex((last) => last <= start);
    const row = free < 0 ? ends.length : free;
    ends[row] = end;
    return row;
  });
}
