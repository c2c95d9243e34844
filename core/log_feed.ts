// A node's log as JSON, for the programs that follow it.

import type { Log, LogLevel } from "../base/log.ts";
import { redact } from "./redact.ts";

/** Room for a stack trace; a peer's text cannot make a longer line. */
const MAX_MESSAGE_LENGTH = 4_000;

export function loggable(message: string): string {
  const safe = redact(message);
  return safe.length > MAX_MESSAGE_LENGTH ? `${safe.slice(0, MAX_MESSAGE_LENGTH)}...` : safe;
}

/** One line with the fields that Eliot's tools require. Each event is a task of its own. */
export function jsonEventOf(level: LogLevel, message: string): string {
  return JSON.stringify({
    timestamp: Date.now() / 1000,
    task_uuid: crypto.randomUUID(),
    task_level: [1],
    message_type: "tahoe:log",
    level,
    message: loggable(message),
  });
}

/** Passes each event on, and to whoever follows at the time. It keeps none. */
export class LogFeed {
  readonly #followers: Set<Log>;

  constructor(log: Log) {
    this.#followers = new Set([log]);
  }

  readonly log: Log = (level, message) => {
    for (const follower of this.#followers) follower(level, message);
  };

  /** Returns the way to stop. */
  follow(follower: Log): () => void {
    this.#followers.add(follower);
    return () => void this.#followers.delete(follower);
  }
}
