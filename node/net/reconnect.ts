// Keeps up one connection to a peer, dialling less and less often while the peer is down.

import { Backoff, withJitter } from "../../base/backoff.ts";
import { type Clock, sleep } from "../../base/clock.ts";
import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { redact } from "../../core/redact.ts";

const FIRST_RETRY_MILLISECONDS = 250;
const LAST_RETRY_MILLISECONDS = 30_000;
/** A peer that hangs up sooner than this after it has answered is not dialled any sooner for that. */
const STEADY_MILLISECONDS = 3000;

export interface Reconnection {
  /** For the log, as in `cannot reach NAME`. */
  readonly name: string;
  /** Lasts as long as one connection does, and calls `onUp` once the peer has answered. */
  runConnection(onUp: () => void): Promise<unknown>;
  /** After each connection, however it ended. */
  onDown(reason: string): void;
  readonly signal: AbortSignal;
}

/** Resolves once `signal` has ended the last connection. It never fails. */
export async function stayConnected(
  { clock, random, log }: { clock: Clock; random: () => number; log: Log },
  { name, runConnection, onDown, signal }: Reconnection,
): Promise<void> {
  let lastReason: string | undefined;
  const backoff = new Backoff(FIRST_RETRY_MILLISECONDS, LAST_RETRY_MILLISECONDS);
  while (!signal.aborted) {
    let upSince: number | undefined;
    const ending = runConnection(() => upSince = clock.monotonic());
    const reason = redact(await ending.then(() => "the connection ended", messageOf));
    onDown(reason);
    if (signal.aborted) return;
    if (upSince !== undefined) {
      log("warning", `lost ${name}: ${reason}`);
      if (clock.monotonic() - upSince > STEADY_MILLISECONDS) backoff.reset();
    } else if (reason !== lastReason) {
      log("warning", `cannot reach ${name}: ${reason}`);
    }
    lastReason = reason;
    await sleep(clock, withJitter(backoff.next(), random), signal).catch(() => {});
  }
}
