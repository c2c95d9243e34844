// The log of a running node. Whatever happens to its reader, the node neither waits nor dies.

import { type Sink, utf8, writeAll } from "../../base/bytes.ts";
import { type Clock, settlesWithin, systemClock } from "../../base/clock.ts";
import type { Log, LogLevel } from "../../base/log.ts";
import { jsonEventOf, loggable } from "../../core/log_feed.ts";
import { parseDestination, RotatingFile, sparingLog } from "./log_file.ts";
import { stdout } from "../terminal/stdio.ts";
import { printable } from "../../base/printable.ts";

/** Characters kept for a reader that has stalled. Lines beyond them are counted and dropped. */
export const MAX_BACKLOG = 1 << 20;
const FLUSH_WAIT_MS = 2_000;
const UNWRITABLE = /(read-only file system)|no space left on device|quota exceeded|disk is full/i;
/** A server saves its state every hour, so complaints further apart than this are of a new spell. */
const SPELL_GAP_MS = 2 * 3_600_000;

export class RunLog {
  readonly #sink: Sink;
  readonly #verbose: boolean;
  readonly #lineOf: (level: LogLevel, message: string) => string;
  #backlog = "";
  #dropped = 0;
  #writing?: Promise<void>;

  constructor(sink: Sink, { verbose = false, json = false } = {}) {
    this.#sink = sink;
    this.#verbose = verbose;
    this.#lineOf = json ? jsonLineOf : lineOf;
  }

  readonly log: Log = (level, message) => {
    if (level === "debug" && !this.#verbose) return;
    if (this.#backlog.length > MAX_BACKLOG) this.#dropped++;
    else this.#backlog += this.#lineOf(level, message);
    this.#writing ??= this.#drain();
  };

  /** Waits, though not for ever, until all that was logged is written. */
  async flush(): Promise<void> {
    await settlesWithin(systemClock, FLUSH_WAIT_MS, Promise.resolve(this.#writing));
  }

  async #drain(): Promise<void> {
    while (this.#backlog) {
      let text = this.#backlog;
      if (this.#dropped > 0) {
        text += this.#lineOf("warning", `${this.#dropped} log lines were dropped`);
      }
      this.#backlog = "";
      this.#dropped = 0;
      // There is nowhere to report that the log cannot be written.
      await writeAll(this.#sink, utf8(text)).catch(() => {});
    }
    this.#writing = undefined;
  }
}

/** `first`, and a log of JSON lines at every level for each --eliot-destination, as one. */
export async function withDestinations(
  first: RunLog,
  descriptions: readonly string[] = [],
): Promise<Pick<RunLog, "log" | "flush">> {
  const logs = [first];
  for (const destination of descriptions.map(parseDestination)) {
    const sink = destination.path === "-"
      ? stdout
      : await sparingLog(() => RotatingFile.open(destination));
    logs.push(new RunLog(sink, { verbose: true, json: true }));
  }
  return {
    log: (level, message) => logs.forEach(({ log }) => log(level, message)),
    flush: async () => void await Promise.all(logs.map((each) => each.flush())),
  };
}

/**
 * Many parts of a node keep a file in `directory`, and each complains when it cannot write it. For a
 * full or read-only disk, this turns the first complaint into one warning and the rest into debugging.
 */
export function warningOnce(log: Log, directory: string, clock: Clock = systemClock): Log {
  let lastAt = -Infinity;
  return (level, message) => {
    const fault = message.includes(`${directory}/`) && UNWRITABLE.exec(message);
    if (!fault) return log(level, message);
    if (clock.monotonic() - lastAt > SPELL_GAP_MS) {
      log(
        "warning",
        `the disk of ${directory} is ${fault[1] ? "read-only" : "full"}; the node serves what it ` +
          "has, and stores shares and its own state again once it can write",
      );
    }
    lastAt = clock.monotonic();
    log("debug", message);
  };
}

function lineOf(level: LogLevel, message: string): string {
  return `${new Date().toISOString()} ${level.padEnd(7)} ${printable(loggable(message))}\n`;
}

function jsonLineOf(level: LogLevel, message: string): string {
  return `${jsonEventOf(level, message)}\n`;
}
