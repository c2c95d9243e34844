// Runs file-system calls on the runtime's thread pool, and gives up on them when the disk stalls.
//
// A call cannot be cancelled, so one that is given up on may still take effect. No other is made
// until all of those have returned. To its caller it is thus a call that failed at an unknown
// point, which the store has to allow for on any disk.

import { Limiter, type Release } from "../../../base/limiter.ts";
import type { Clock } from "../../../base/clock.ts";
import { TahoeError } from "../../../base/errors.ts";
import {
  DISK_STALL_MILLISECONDS,
  MAX_READ_CALLS,
  MAX_SYNC_CALLS,
  MAX_WRITE_CALLS,
} from "../limits.ts";

/** Time is counted in ticks, so that a process that was itself held up does not blame the disk. */
const TICK_MILLISECONDS = 250;
const STALL_TICKS = DISK_STALL_MILLISECONDS / TICK_MILLISECONDS;
/** A quicker call may have been answered from memory, which says nothing about the device. */
const DEVICE_MILLISECONDS = 20;
/** How long an answer is taken to show that the file system is there. */
const FRESH_MILLISECONDS = 5;

/** Each has threads of its own, so that long syncs hold up no read. */
export type CallKind = "read" | "write" | "sync";

export class DiskStall extends TahoeError {
  constructor() {
    super("unreachable", "the server's disk has stalled", { hint: "check the server's disk" });
  }
}

export interface Call {
  /** Its caller has gone on, and may be using its buffers for something else. */
  readonly isAbandoned: boolean;
  /** Ticks since it began. A call of many steps sets this to 0 after each. */
  ticks: number;
}

interface Pending extends Call {
  isAbandoned: boolean;
  readonly kind: CallKind;
  readonly path: string;
  fail(error: unknown): void;
}

export class DiskCalls {
  /** Told when a stall begins and ends. */
  readonly watchers: Set<(isStalled: boolean) => void> = new Set();
  readonly #clock: Clock;
  readonly #probe: (path: string) => Promise<unknown>;
  readonly #running = new Set<Pending>();
  readonly #threads = {
    read: new Limiter(MAX_READ_CALLS),
    write: new Limiter(MAX_WRITE_CALLS),
    sync: new Limiter(MAX_SYNC_CALLS),
  };
  /** What is left to tidy up. Present while the disk is stalled. */
  #owed?: (() => unknown)[];
  #isTicking = false;
  #ticksSinceMoved = 0;
  #answeredAt = -Infinity;

  /** `probe` asks the file system of a path something that any working one answers promptly. */
  constructor(clock: Clock, probe: (path: string) => Promise<unknown>) {
    this.#clock = clock;
    this.#probe = probe;
  }

  get isStalled(): boolean {
    return this.#owed !== undefined;
  }

  run<Result>(
    kind: CallKind,
    path: string,
    task: (call: Call) => Promise<Result>,
  ): Promise<Result> {
    if (this.#owed) return Promise.reject(new DiskStall());
    return new Promise((resolve, fail) => {
      const start = (release: Release): void => {
        const startedAt = this.#clock.monotonic();
        const call: Pending = { isAbandoned: false, ticks: 0, kind, path, fail };
        this.#running.add(call);
        const end = () => (release(), this.#end(call, startedAt));
        Promise.try(task, call).then(
          (result) => (end(), resolve(result)),
          (error) => (end(), fail(error)),
        );
      };
      const release = this.#threads[kind].tryAcquire();
      if (release) start(release);
      else this.#threads[kind].acquire().then(start, fail);
      if (!this.#isTicking) this.#tickSoon();
    });
  }

  /** For a failure that was a `DiskStall`: runs `action` at its end, before any other call. */
  afterStall(action: () => unknown): void {
    if (this.#owed) this.#owed.push(action);
    else Promise.try(action).catch(() => {});
  }

  /** For what the runtime can only do on this thread: runs it just after the disk has answered. */
  whenAnswering(path: string, action: () => void): void {
    if (!this.#owed && this.#clock.monotonic() - this.#answeredAt < FRESH_MILLISECONDS) {
      return action();
    }
    this.#ask(path).then(() => this.afterStall(action));
  }

  #ask(path: string): Promise<unknown> {
    return this.run("read", path, () => this.#probe(path)).catch(() => {});
  }

  #end(call: Pending, startedAt: number): void {
    this.#running.delete(call);
    this.#answeredAt = this.#clock.monotonic();
    if (this.#answeredAt - startedAt >= DEVICE_MILLISECONDS) this.#ticksSinceMoved = 0;
    if (call.isAbandoned && this.#running.size === 0) this.#recover();
  }

  #tickSoon(): void {
    this.#isTicking = true;
    this.#clock.after(TICK_MILLISECONDS, () => this.#tick());
  }

  // Only a read shows a stall: a working disk may take any time over a write or a sync.
  #tick(): void {
    const running = [...this.#running];
    this.#isTicking = false;
    if (running.length === 0) return;
    for (const call of running) call.ticks++;
    const reads = running.filter(({ kind }) => kind === "read");
    if (++this.#ticksSinceMoved >= STALL_TICKS && reads.some(({ ticks }) => ticks >= STALL_TICKS)) {
      return this.#stall();
    }
    this.#tickSoon();
    if (reads.length === 0) {
      this.#ask((running.find(({ kind }) => kind === "write") ?? running[0]).path);
    }
  }

  #stall(): void {
    this.#owed = [];
    for (const threads of Object.values(this.#threads)) threads.rejectWaiting(new DiskStall());
    for (const call of this.#running) {
      call.isAbandoned = true;
      call.fail(new DiskStall());
    }
    for (const watcher of this.watchers) watcher(true);
  }

  async #recover(): Promise<void> {
    for (const action of this.#owed!) await Promise.try(action).catch(() => {});
    this.#owed = undefined;
    for (const watcher of this.watchers) watcher(false);
  }
}
