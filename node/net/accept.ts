import { messageOf } from "../../core/errors.ts";
import type { Log } from "../../core/log.ts";
import { ACCEPT_PAUSE_MILLISECONDS } from "./limits.ts";

/** Runs until `listener` is closed. A spell of failures is logged once, and outlasted. */
export async function acceptAll<Connection>(
  listener: { accept(): Promise<Connection> },
  log: Log,
  take: (connection: Connection) => void,
): Promise<void> {
  for (let isFailing = false;;) {
    try {
      take(await listener.accept());
      isFailing = false;
    } catch (error) {
      if (error instanceof Deno.errors.BadResource) return;
      if (!isFailing) log("warning", `cannot accept a connection: ${messageOf(error)}`);
      isFailing = true;
      await new Promise((resolve) => setTimeout(resolve, ACCEPT_PAUSE_MILLISECONDS));
    }
  }
}
