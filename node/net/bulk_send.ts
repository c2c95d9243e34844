// Bulk senders take turns, so that a receiver wakes once for a megabyte and not sixteen times.
// Where nodes share a machine, those wake-ups cost more than the encryption does.

import { systemClock } from "../../base/clock.ts";
import { Limiter } from "../../base/limiter.ts";
import { MAX_TURN_MILLISECONDS } from "./limits.ts";

const senders = new Limiter(1, { milliseconds: MAX_TURN_MILLISECONDS, clock: systemClock });

export async function acquireBulkSend(): Promise<Disposable> {
  return { [Symbol.dispose]: await senders.acquire() };
}
