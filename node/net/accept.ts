import { settlesWithin, sleep, systemClock } from "../../base/clock.ts";
import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { ACCEPT_PAUSE_MILLISECONDS } from "./limits.ts";

/**
 * Runs until `listener` is closed. A spell of failures is logged once, and outlasted. If `take` has
 * closed others to make room, it returns their end: a burst would otherwise outrun the closing.
 */
export async function acceptAll<Connection>(
  listener: { accept(): Promise<Connection> },
  log: Log,
  take: (connection: Connection) => Promise<unknown> | void,
): Promise<void> {
  for (let isFailing = false;;) {
    try {
      const room = take(await listener.accept());
      isFailing = false;
      if (room) await settlesWithin(systemClock, ACCEPT_PAUSE_MILLISECONDS, room);
    } catch (error) {
      if (error instanceof Deno.errors.BadResource) return;
      if (!isFailing) log("warning", `cannot accept a connection: ${messageOf(error)}`);
      isFailing = true;
      await sleep(systemClock, ACCEPT_PAUSE_MILLISECONDS);
    }
  }
}
