// Bulk senders take turns, so that a receiver wakes once for a megabyte and not sixteen times.
// Where nodes share a machine, those wake-ups cost more than the encryption does.

import { MAX_TURN_MILLISECONDS } from "./limits.ts";

const waiting = new Set<() => void>();
let isTaken = false;

/** A turn ends by itself soon, so a slow peer holds up nobody. */
export async function takeFloor(): Promise<Disposable> {
  if (isTaken) await new Promise<void>((resolve) => waiting.add(resolve));
  isTaken = true;
  let isOver = false;
  const end = (): void => {
    if (isOver) return;
    isOver = true;
    clearTimeout(timer);
    const [next] = waiting;
    isTaken = waiting.delete(next);
    next?.();
  };
  const timer = setTimeout(end, MAX_TURN_MILLISECONDS);
  return { [Symbol.dispose]: end };
}
