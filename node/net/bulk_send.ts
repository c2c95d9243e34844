// Bulk senders take turns, so that a receiver wakes once for a megabyte and not sixteen times.
// Where nodes share a machine, those wake-ups cost more than the encryption does.

import { systemClock } from "../../base/clock.ts";
import { Gate } from "../../base/limiter.ts";
import { MAX_TURN_MILLISECONDS } from "./limits.ts";

const floor = new Gate(1, MAX_TURN_MILLISECONDS, systemClock);

export async function takeFloor(): Promise<Disposable> {
  return { [Symbol.dispose]: await floor.enter(1) };
}
