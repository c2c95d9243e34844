import { dirname } from "node:path";
import { TahoeError } from "../../base/errors.ts";
import { localFiles } from "../../base/system/local/platform.ts";
import { waitFor } from "../../tools/grid/process.ts";
import { collect } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { ManualClock } from "../support/manual_clock.ts";

/** A grid in real time, and a local folder, for a job whose clock the test moves. */
export class Rig {
  readonly clock = new ManualClock();
  readonly logged: string[] = [];
  grid: LocalGrid;
  root: string;
  job;

  async start(): Promise<this> {
    this.grid = await LocalGrid.start(2, { needed: 1, happy: 2, total: 2 });
    this.root = await this.grid.tree.makeDirectory(undefined);
    Deno.mkdirSync(this.local());
    Deno.mkdirSync(this.own());
    return this;
  }

  get host() {
    const log = (_, line) => this.logged.push(line);
    const ownFolders = [this.own(), this.local("node [1]")];
    return { tree: this.grid.tree, clock: this.clock, log, files: localFiles(), ownFolders };
  }

  local(path = ""): string {
    return this.grid.scratch.path("local", path);
  }

  own(path = ""): string {
    return this.grid.scratch.path("own", path);
  }

  write(path: string, text = path.padEnd(100, ".")): void {
    Deno.mkdirSync(dirname(this.local(path)), { recursive: true });
    Deno.writeTextFileSync(this.local(path), text);
  }

  /** Moves the clock, and waits until the job rests. */
  async pass(milliseconds: number): Promise<void> {
    await this.#rested();
    this.clock.advance(milliseconds);
    await new Promise((resolve) => setTimeout(resolve));
    await this.#rested();
  }

  at(path: string) {
    return { root: this.root, path: path.split("/").filter(Boolean) };
  }

  async names(path = ""): Promise<string[]> {
    return [...(await this.grid.tree.list(this.at(path))).children.keys()].sort();
  }

  async read(path: string): Promise<string> {
    const file = await this.grid.tree.open(this.at(path));
    return new TextDecoder().decode(await collect(file.read()));
  }

  /** Servers answer, and store nothing. */
  refuseWrites(refuses: boolean): void {
    for (const server of this.grid.servers) {
      server.fault = (method, _, proceed) =>
        refuses && /^(allocate|offer)/.test(method)
          ? Promise.reject(new TahoeError("no-space", "it is full"))
          : proceed();
    }
  }

  async #rested(): Promise<void> {
    await waitFor(
      "the job",
      () => this.job.status.dueAt !== undefined && (this.job.isIdle ?? true),
    );
  }

  async [Symbol.asyncDispose]() {
    await this.job?.stop();
    await this.grid[Symbol.asyncDispose]();
  }
}

/** `files`, with some calls of every directory replaced. Each gets the real directory first. */
export function withFaults(files, faults) {
  const wrap = (directory) =>
    new Proxy(directory, {
      get(real, method) {
        if (typeof real[method] !== "function") return real[method];
        const call = faults[method]?.bind(null, real) ?? real[method].bind(real);
        return method === "openDirectory" ? async (name) => wrap(await call(name)) : call;
      },
    });
  return { ...files, openDirectory: async (path) => wrap(await files.openDirectory(path)) };
}
