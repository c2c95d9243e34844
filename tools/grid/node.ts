// One node directory, and the process that runs it.

import { basename, join } from "node:path";
import { filesUnder } from "../checkout.ts";
import { type Implementation, tahoeOf } from "./implementations.ts";
import { Daemon, type Outcome, run, runOk, type RunOptions } from "./process.ts";

/** tahoe.cfg values by section and key. `null` removes a key. */
export type Settings = Record<string, Record<string, string | number | boolean | null>>;

export interface StartOptions {
  /** Which implementation runs the node. A restart keeps the last one unless told otherwise. */
  readonly runBy?: Implementation;
  readonly env?: Record<string, string>;
}

export interface CliOptions extends RunOptions {
  /** Whose command line to use; by default, that of the implementation running the node. */
  readonly by?: Implementation;
}

export class GridNode {
  readonly name: string;
  readonly directory: string;
  #options: Required<StartOptions>;
  #daemon?: Daemon;
  #retired = false;

  constructor(directory: string, options: Required<StartOptions>) {
    this.name = basename(directory);
    this.directory = directory;
    this.#options = options;
  }

  get runBy(): Implementation {
    return this.#options.runBy;
  }

  get running(): boolean {
    return this.#daemon?.running ?? false;
  }

  /** The latest process, running or not: its pid, log, signals and exit. */
  get daemon(): Daemon {
    if (!this.#daemon) throw new Error(`${this.name} has not been started`);
    return this.#daemon;
  }

  get started(): boolean {
    return this.#daemon !== undefined;
  }

  /** The web API's root, ending in a slash. */
  get url(): string {
    return this.read("node.url");
  }

  path(...parts: string[]): string {
    return join(this.directory, ...parts);
  }

  /** A small file of the node's, without its final line break. */
  read(file: string): string {
    return Deno.readTextFileSync(this.path(file)).trim();
  }

  /** Edits tahoe.cfg. It takes effect at the next start. */
  async configure(settings: Settings): Promise<void> {
    const lines = (await Deno.readTextFile(this.path("tahoe.cfg"))).trimEnd().split("\n");
    for (const [section, values] of Object.entries(settings)) {
      if (!lines.includes(`[${section}]`)) lines.push("", `[${section}]`);
      const body = lines.indexOf(`[${section}]`) + 1;
      for (const [key, value] of Object.entries(values)) {
        for (let i = body; i < lines.length && !lines[i].startsWith("["); i++) {
          if (lines[i].split("=")[0].trim() === key) lines.splice(i--, 1);
        }
        if (value !== null) lines.splice(body, 0, `${key} = ${value}`);
      }
    }
    await Deno.writeTextFile(this.path("tahoe.cfg"), lines.join("\n") + "\n");
  }

  /** Resolves once the node says that it is running. */
  async start(options: StartOptions = {}): Promise<void> {
    const { runBy = this.runBy, env = this.#options.env } = options;
    const argv = [...await tahoeOf(runBy), "run", "--allow-stdin-close", this.directory];
    if (this.running) throw new Error(`${this.name} is already running`);
    if (this.#retired) throw new Error(`${this.name}'s grid is gone`);
    this.#options = { runBy, env };
    const daemon = this.#daemon = new Daemon(argv, `${this.directory}.log`, {
      env: { PYTHONUNBUFFERED: "1", ...env },
    });
    await daemon.waitFor(
      `${this.name} to start`,
      () => /\b(client|introducer|stats-gatherer) running/.test(daemon.log()),
    );
  }

  stop(signal: Deno.Signal = "SIGTERM"): Promise<Deno.CommandStatus> {
    return this.daemon.stop(signal);
  }

  kill(): Promise<Deno.CommandStatus> {
    return this.stop("SIGKILL");
  }

  /** Holds the process still, with its connections open, until the result is disposed of. */
  pause(): Disposable {
    const { daemon } = this;
    daemon.signal("SIGSTOP");
    return { [Symbol.dispose]: () => daemon.signal("SIGCONT") };
  }

  async restart(options: StartOptions = {}): Promise<void> {
    await this.stop();
    await this.start(options);
  }

  /** Kills the node for good: a start that is still under way will not bring it back. */
  async retire(): Promise<void> {
    this.#retired = true;
    await this.#daemon?.stop("SIGKILL");
  }

  /** Runs `tahoe -d DIRECTORY ARGS`, whatever its exit code. */
  async cli(args: readonly string[], options: CliOptions = {}): Promise<Outcome> {
    return await run(await this.#argv(args, options), options);
  }

  /** Like `cli`, but fails unless the command succeeds. */
  async cliOk(args: readonly string[], options: CliOptions = {}): Promise<Outcome> {
    return await runOk(await this.#argv(args, options), options);
  }

  async #argv(args: readonly string[], { by = this.runBy }: CliOptions): Promise<string[]> {
    return [...await tahoeOf(by), "-d", this.directory, ...args];
  }

  /** Asks the web API; `route` is such as `uri` or `?t=json`. */
  fetch(route: string, init?: RequestInit): Promise<Response> {
    return fetch(this.url + route.replace(/^\//, ""), init);
  }

  async connectedServers(): Promise<number> {
    const response = await this.fetch("?t=json");
    const text = await response.text();
    if (!response.ok) throw new Error(`${this.name} answered ${response.status}: ${text}`);
    const servers: { connection_status: string }[] = JSON.parse(text).servers;
    return servers.filter((server) => /^connected/i.test(server.connection_status)).length;
  }

  /** Waits until at least `count` servers are connected. */
  waitForServers(count: number): Promise<void> {
    return this.daemon.waitFor(
      `${this.name} to connect to ${count} servers`,
      async () => await this.connectedServers() >= count,
    );
  }

  /** Paths of finished shares, each ending in `STORAGE_INDEX/SHARE_NUMBER`. */
  async shareFiles(storageDirectory: string = this.path("storage")): Promise<string[]> {
    const files = await filesUnder(join(storageDirectory, "shares"));
    return files.filter((path) => /\/shares\/[a-z2-7]{2}\/[a-z2-7]{26}\/\d+$/.test(path));
  }
}
