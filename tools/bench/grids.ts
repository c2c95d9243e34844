// One grid for each implementation, started on first use. Only one gateway works at a time.

import { setTimeout as sleep } from "node:timers/promises";
import { Grid } from "../grid/grid.ts";
import type { Implementation } from "../grid/implementations.ts";
import type { GridNode } from "../grid/node.ts";
import { runOk, waitFor } from "../grid/process.ts";
import type { Proxy } from "./proxy.ts";
import { activityOf, cpuSecondsOf } from "./usage.ts";

export const SHARES = { needed: 3, happy: 7, total: 10 } as const;

/** Python's gateway polls every server each second. This lets the overdue round finish. */
const SETTLE_MS = 1_200;
/** No poll is under way if none of a grid's nodes has run for this long. */
const QUIET_MS = 40;

/** A further gateway on the servers of one of the two grids. */
export interface Guest extends AsyncDisposable {
  /** Like `Grids.use`. */
  use(): Promise<GridNode>;
}

export class Grids implements AsyncDisposable {
  readonly #grids = new Map<Implementation, Grid>();
  /** Python's gateways that are not frozen, each with its servers. */
  readonly #polling = new Map<GridNode, readonly GridNode[]>();

  /** Makes this the working grid, with every server connected, and returns its gateway. */
  async use(implementation: Implementation): Promise<GridNode> {
    const grid = await this.#gridOf(implementation);
    return await this.#turnTo(grid.gateways[0], grid);
  }

  /** Our gateway in a new process, so that its peak memory does not depend on what came before. */
  async useFresh(): Promise<GridNode> {
    await (await this.use("ours")).restart();
    return await this.use("ours");
  }

  /** A gateway run `by` one implementation on the servers of `host`, perhaps through a proxy. */
  async addGuest(by: Implementation, host: Implementation, proxy?: Proxy): Promise<Guest> {
    const grid = await this.#gridOf(host);
    await this.rest();
    await using undo = new AsyncDisposableStack();
    const gateway = await undo.use(new Grid()).addGateway({ by, shares: SHARES, start: false });
    undo.defer(() => void this.#polling.delete(gateway));
    const servers = proxy ? await proxy.reroute(grid.serversYaml()) : grid.serversYaml();
    await Deno.writeTextFile(gateway.path("private/servers.yaml"), servers);
    await gateway.start();
    await gateway.waitForServers(SHARES.total);
    if (by === "python") this.#polling.set(gateway, grid.servers);
    const parts = undo.move();
    return {
      use: () => this.#turnTo(gateway, grid),
      [Symbol.asyncDispose]: () => parts.disposeAsync(),
    };
  }

  /** For measurements that need no grid. */
  async rest(): Promise<void> {
    await this.#freezeAllBut();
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

  async #gridOf(by: Implementation): Promise<Grid> {
    if (this.#grids.has(by)) return this.#grids.get(by)!;
    console.error(`Starting ${SHARES.total} servers and a gateway: ${by}`);
    await this.rest();
    const grid = new Grid();
    this.#grids.set(by, grid);
    await grid.addServers(SHARES.total, { by });
    const gateway = await grid.addGateway({ by, shares: SHARES });
    if (by === "python") this.#polling.set(gateway, grid.servers);
    return grid;
  }

  async #turnTo(gateway: GridNode, host: Grid): Promise<GridNode> {
    await this.#freezeAllBut(gateway);
    if (gateway.runBy === "python" && !this.#polling.has(gateway)) {
      gateway.daemon.signal("SIGCONT");
      this.#polling.set(gateway, host.servers);
      await sleep(SETTLE_MS);
    }
    // Python leaves its shares in the page cache; writing them out must not fall into a later turn.
    await runOk(["sync", "--file-system", host.path()]);
    await gateway.waitForServers(SHARES.total);
    return gateway;
  }

  // Only a gateway is frozen: its servers then have nothing to do, and the connections stay open.
  // A poll that was caught half-way would time out and cost its connection, so a gap is awaited.
  async #freezeAllBut(working?: GridNode): Promise<void> {
    for (const [gateway, servers] of this.#polling) {
      if (gateway === working) continue;
      const nodes = [gateway, ...servers];
      await waitFor("Python's gateway and its servers to fall quiet", async () => {
        const before = activityOf(nodes);
        await sleep(QUIET_MS);
        if (before.includes("(running)") || activityOf(nodes) !== before) return false;
        gateway.daemon.signal("SIGSTOP");
        return true;
      });
      this.#polling.delete(gateway);
    }
  }
}
