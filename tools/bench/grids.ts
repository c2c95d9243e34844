// One grid for each implementation, started on first use. Only one of them works at a time.

import { setTimeout as sleep } from "node:timers/promises";
import { Grid } from "../grid/grid.ts";
import type { Implementation } from "../grid/implementations.ts";
import type { GridNode } from "../grid/node.ts";
import { runOk, waitFor } from "../grid/process.ts";
import { activityOf, cpuSecondsOf } from "./usage.ts";

export const SHARES = { needed: 3, happy: 7, total: 10 } as const;

/** Python's gateway polls every server each second. This lets the overdue round finish. */
const SETTLE_MS = 1_200;
/** No poll is under way if none of a grid's nodes has run for this long. */
const QUIET_MS = 40;

export class Grids implements AsyncDisposable {
  readonly #grids = new Map<Implementation, Grid>();
  #pythonPaused = false;

  /** Makes this the working grid, with every server connected, and returns its gateway. */
  async use(implementation: Implementation): Promise<GridNode> {
    const grid = this.#grids.get(implementation) ?? await this.#start(implementation);
    await (implementation === "python" ? this.#resumePython() : this.#pausePython());
    // Python leaves its shares in the page cache; writing them out must not fall into a later turn.
    await runOk(["sync", "--file-system", grid.path()]);
    await grid.gateways[0].waitForServers(SHARES.total);
    return grid.gateways[0];
  }

  /** Our gateway in a new process, so that its peak memory does not depend on what came before. */
  async useFresh(): Promise<GridNode> {
    await (await this.use("ours")).restart();
    return await this.use("ours");
  }

  /** For measurements that need no grid. */
  async rest(): Promise<void> {
    await this.#pausePython();
  }

  /** What a grid's nodes have used so far. */
  cpuSeconds(implementation: Implementation): number {
    return cpuSecondsOf(this.#grids.get(implementation)?.nodes ?? []);
  }

  logs(): string {
    return [...this.#grids.values()].map((grid) => grid.logs()).join("\n");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([...this.#grids.values()].map((grid) => grid[Symbol.asyncDispose]()));
  }

  async #start(by: Implementation): Promise<Grid> {
    console.error(`Starting ${SHARES.total} servers and a gateway: ${by}`);
    const grid = new Grid();
    this.#grids.set(by, grid);
    await grid.addServers(SHARES.total, { by });
    await grid.addGateway({ by, shares: SHARES });
    return grid;
  }

  // Only the gateway is frozen: its servers then have nothing to do, and the connections stay open.
  // A poll that was caught half-way would time out and cost its connection, so a gap is awaited.
  async #pausePython(): Promise<void> {
    const grid = this.#grids.get("python");
    if (!grid || this.#pythonPaused) return;
    await waitFor("Python's grid to fall quiet", async () => {
      const before = activityOf(grid.nodes);
      await sleep(QUIET_MS);
      if (before.includes("(running)") || activityOf(grid.nodes) !== before) return false;
      grid.gateways[0].daemon.signal("SIGSTOP");
      return true;
    });
    this.#pythonPaused = true;
  }

  async #resumePython(): Promise<void> {
    if (!this.#pythonPaused) return;
    this.#grids.get("python")!.gateways[0].daemon.signal("SIGCONT");
    this.#pythonPaused = false;
    await sleep(SETTLE_MS);
  }
}
