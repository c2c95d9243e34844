// Child processes that cannot outlive this one, however it ends.

import { setTimeout as sleep } from "node:timers/promises";
import { textOf, utf8 } from "../../base/bytes.ts";
import { MAX_TIMER_MILLISECONDS } from "../../base/clock.ts";

/** A program and its leading arguments. */
export type Argv = readonly string[];

export interface SpawnOptions {
  readonly env?: Record<string, string>;
  readonly clearEnv?: boolean;
  readonly cwd?: string;
}

export interface RunOptions extends SpawnOptions {
  readonly stdin?: string | Uint8Array;
  /** Milliseconds after which the command is killed and the call fails. */
  readonly timeout?: number;
}

export interface Outcome {
  readonly code: number;
  readonly stdout: Uint8Array;
  /** Standard output as text. */
  readonly text: string;
  readonly stderr: string;
}

// Only a hang should reach these, even on a machine that is very busy.
const RUN_TIMEOUT = 300_000;
const WAIT_TIMEOUT = 120_000;
const STOP_TIMEOUT = 30_000;

const POLL_INTERVAL = 25;
const LOG_TAIL_LINES = 40;

/**
 * Has a shell run `script` if this process ends before calling the function returned. The shell
 * waits on a pipe, so this holds even for SIGKILL, which no handler of ours would see.
 */
export function ifAbandoned(script: string, ...args: string[]): () => Promise<void> {
  const watcher = new Deno.Command("/bin/sh", {
    args: ["-c", `read -r _ || { ${script}; }`, "watcher", ...args],
    stdin: "piped",
    stdout: "null",
    stderr: "null",
    detached: true,
  }).spawn();
  watcher.unref();
  let dismissal: Promise<void> | undefined;
  return () =>
    dismissal ??= (async () => {
      watcher.ref();
      await feed(watcher, "\n");
      await watcher.status;
    })();
}

/** Runs a command to its end, whatever its exit code. */
export async function run(argv: Argv, options: RunOptions = {}): Promise<Outcome> {
  const { stdin, timeout = RUN_TIMEOUT, ...spawnOptions } = options;
  const child = new Deno.Command(argv[0], {
    ...spawnOptions,
    args: argv.slice(1),
    stdin: stdin === undefined ? "null" : "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const dismiss = killIfAbandoned(child);
  let timedOut = false;
  const timer = setTimeout(() => {
    timedOut = true;
    child.kill("SIGKILL");
  }, Math.min(timeout, MAX_TIMER_MILLISECONDS));
  const [output] = await Promise.all([child.output(), stdin !== undefined && feed(child, stdin)]);
  clearTimeout(timer);
  await dismiss();
  const stderr = textOf(output.stderr);
  if (timedOut) throw new Error(`${argv.join(" ")} still ran after ${timeout} ms\n${stderr}`);
  return {
    code: output.code,
    stdout: output.stdout,
    get text() {
      return textOf(output.stdout);
    },
    stderr,
  };
}

/** Like `run`, but an exit code other than 0 is an error that shows what the command said. */
export async function runOk(argv: Argv, options: RunOptions = {}): Promise<Outcome> {
  const outcome = await run(argv, options);
  if (outcome.code === 0) return outcome;
  const said = `${outcome.text.slice(-2000)}${outcome.stderr}`;
  throw new Error(`${argv.join(" ")} exited with ${outcome.code}\n${said}`);
}

/** Polls until `probe` gives something truthy, and returns that. An error from it ends the wait. */
export async function waitFor<T>(
  what: string,
  probe: () => T | Promise<T>,
  timeout = WAIT_TIMEOUT,
): Promise<NonNullable<Exclude<T, false>>> {
  const started = performance.now();
  while (true) {
    const found = await probe();
    if (found) return found as NonNullable<Exclude<T, false>>;
    const waited = performance.now() - started;
    if (waited > timeout) throw new Error(`gave up waiting for ${what} after ${timeout} ms`);
    await sleep(POLL_INTERVAL + Math.min(waited / 20, 200));
  }
}

/** A long-running program whose output, both streams, is appended to a file. */
export class Daemon implements AsyncDisposable {
  readonly exited: Promise<Deno.CommandStatus>;
  readonly #child: Deno.ChildProcess;
  readonly #dismiss: () => Promise<void>;
  readonly #logPath: string;
  readonly #logStart: number;
  #running = true;

  constructor(argv: Argv, logPath: string, options: SpawnOptions = {}) {
    Deno.writeTextFileSync(logPath, "", { append: true });
    this.#logPath = logPath;
    this.#logStart = Deno.statSync(logPath).size;
    this.#child = new Deno.Command("/bin/sh", {
      ...options,
      args: ["-c", 'exec "$@" >>"$0" 2>&1', logPath, ...argv],
      stdin: "null",
      stdout: "null",
      stderr: "null",
      detached: true,
    }).spawn();
    this.#dismiss = killIfAbandoned(this.#child);
    this.exited = this.#child.status.then(async (status) => {
      this.#running = false;
      await this.#dismiss();
      return status;
    });
  }

  get pid(): number {
    return this.#child.pid;
  }

  get running(): boolean {
    return this.#running;
  }

  /** What this process has printed so far. */
  log(): string {
    return textOf(Deno.readFileSync(this.#logPath).subarray(this.#logStart));
  }

  logTail(): string {
    return this.log().trimEnd().split("\n").slice(-LOG_TAIL_LINES).join("\n");
  }

  /** Like the free `waitFor`, but fails at once if the process ends, and shows its log. */
  async waitFor(what: string, probe: () => unknown): Promise<void> {
    try {
      await waitFor(what, async () => {
        const wasRunning = this.#running;
        if (await probe()) return true;
        if (!wasRunning) throw new Error(`exit code ${(await this.exited).code} before ${what}`);
      });
    } catch (error) {
      throw new Error(`${(error as Error).message}\n--- ${this.#logPath}\n${this.logTail()}`);
    }
  }

  signal(signal: Deno.Signal): void {
    try {
      if (this.#running) this.#child.kill(signal);
    } catch {
      // It ended a moment ago.
    }
  }

  /** Signals the process and waits for its end. One that ignores the signal is killed. */
  async stop(signal: Deno.Signal = "SIGTERM"): Promise<Deno.CommandStatus> {
    this.signal(signal);
    const timer = setTimeout(() => this.signal("SIGKILL"), STOP_TIMEOUT);
    return await this.exited.finally(() => clearTimeout(timer));
  }

  /** Lets the process outlive this one. */
  async release(): Promise<void> {
    await this.#dismiss();
    this.#child.unref();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop("SIGKILL");
  }
}

function killIfAbandoned(child: Deno.ChildProcess): () => Promise<void> {
  return ifAbandoned('kill -9 "$1"', String(child.pid));
}

async function feed(child: Deno.ChildProcess, input: string | Uint8Array): Promise<void> {
  const bytes = typeof input === "string" ? utf8(input) : input;
  // A child may end without reading its input; its exit code tells the story.
  await ReadableStream.from([bytes]).pipeTo(child.stdin).catch(() => {});
}
