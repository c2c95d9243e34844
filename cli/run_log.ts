// The log of a running node. Whatever happens to its reader, the node neither waits nor dies.

import { writeAll } from "../config/durable.ts";
import { utf8 } from "../core/bytes.ts";
import type { Log, LogLevel } from "../core/log.ts";
import { redact } from "../core/redact.ts";
import { printable } from "./terminal_text.ts";

/** Room for a stack trace; a peer's text cannot make a longer line. */
const MAX_MESSAGE_LENGTH = 4_000;
/** Characters kept for a reader that has stalled. Lines beyond them are counted and dropped. */
export const MAX_BACKLOG = 1 << 20;
const FLUSH_WAIT_MS = 2_000;

interface Sink {
  write(bytes: Uint8Array): Promise<number>;
}

export class RunLog {
  readonly #sink: Sink;
  readonly #verbose: boolean;
  #backlog = "";
  #dropped = 0;
  #writing?: Promise<void>;

  constructor(sink: Sink, { verbose = false } = {}) {
    this.#sink = sink;
    this.#verbose = verbose;
  }

  readonly log: Log = (level, message) => {
    if (level === "debug" && !this.#verbose) return;
    if (this.#backlog.length > MAX_BACKLOG) this.#dropped++;
    else this.#backlog += lineOf(level, message);
    this.#writing ??= this.#drain();
  };

  /** Waits, though not for ever, until all that was logged is written. */
  flush(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, FLUSH_WAIT_MS);
      Promise.resolve(this.#writing).then(() => resolve(clearTimeout(timer)));
    });
  }

  async #drain(): Promise<void> {
    while (this.#backlog) {
      let text = this.#backlog;
      if (this.#dropped > 0) text += lineOf("warning", `${this.#dropped} log lines were dropped`);
      this.#backlog = "";
      this.#dropped = 0;
      // There is nowhere to report that the log cannot be written.
      await writeAll(this.#sink, utf8(text)).catch(() => {});
    }
    this.#writing = undefined;
  }
}

function lineOf(level: LogLevel, message: string): string {
  const safe = redact(message);
  const text = safe.length > MAX_MESSAGE_LENGTH ? `${safe.slice(0, MAX_MESSAGE_LENGTH)}...` : safe;
  return `${new Date().toISOString()} ${level.padEnd(7)} ${printable(text)}\n`;
}
