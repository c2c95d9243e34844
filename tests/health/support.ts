import assert from "node:assert/strict";
import { systemClock } from "../../base/clock.ts";
import { createDirectory } from "../../node/files/directory/directory.ts";
import { uploadImmutable } from "../../node/files/immutable/upload.ts";
import { formatMetrics } from "../../node/stats/metrics.ts";
import { GridTree } from "../../node/tree/grid_tree.ts";
import { Assessor } from "../../node/upkeep/assessment/assessor.ts";
import { Inventory } from "../../node/upkeep/assessment/inventory.ts";
import { Journal } from "../../node/upkeep/journal.ts";
import { healthMetrics, upkeepMetrics } from "../../node/upkeep/statistics.ts";
import { Upkeep } from "../../node/upkeep/upkeep.ts";
import { seededBytes } from "../support/bytes.ts";
import { LocalGrid } from "../support/local_grid.ts";
import { sharesOn } from "../upkeep/support.ts";

export const DAY = 86_400_000;
const NEVER = new AbortController().signal;

/** A gateway at 2-of-4 on four servers, whose one root is a directory of files. */
export class Rig {
  /** Added to the time of day. */
  skew = 0;
  readonly clock = { ...systemClock, now: () => Date.now() + this.skew };
  readonly roots = [];
  readonly caps = [];
  grid: LocalGrid;
  gateway;
  tree: GridTree;
  upkeep?: Upkeep;
  assessor: Assessor;

  static async start({ servers = 4, files = 3, client = {}, ...options } = {}): Promise<Rig> {
    const rig = new Rig();
    rig.grid = await LocalGrid.start(servers);
    const shares = { needed: 2, happy: 3, total: 4, ...client };
    rig.gateway = await rig.grid.addGateway(shares, {}, rig.clock);
    rig.tree = new GridTree(rig.gateway);
    for (let i = 0; i < files; i++) rig.caps.push(await rig.put(`file ${i}`));
    const children = rig.caps.map((target, i) => [`f${i}`, { target }]);
    const cap = await createDirectory(rig.gateway, children, { privateKey: await sharedKey(rig) });
    rig.roots.push({ name: "work", cap });
    await rig.restart(options);
    return rig;
  }

  /** Of upkeep and the assessor, which then know only what is in their files. */
  async restart({ hasUpkeep = true, ...options } = {}): Promise<void> {
    await this.#stop();
    const [{ gateway, tree, grid: { scratch, logged } }, roots] = [this, () => [...this.roots]];
    this.upkeep = !hasUpkeep ? undefined : new Upkeep(gateway, {
      tree,
      roots,
      journal: await Journal.open(scratch.path("journal")),
      inventory: await Inventory.open(scratch.path("inventory"), (_, text) => logged.push(text)),
      intervalMilliseconds: DAY,
      verifyEvery: 0,
      outageMilliseconds: 0,
      ...options,
    });
    this.assessor = new Assessor(gateway, { tree, roots, upkeep: this.upkeep });
  }

  put(seed: string) {
    return uploadImmutable(this.gateway, [seededBytes(seed, 9000)]);
  }

  /** As `tahoe health` gets it. */
  ask() {
    return this.assessor.assessAfterAsking(NEVER);
  }

  async refresh() {
    await this.assessor.refresh().done;
    return await this.ask();
  }

  async metrics(): Promise<string> {
    const assessment = await this.assessor.assess();
    return formatMetrics([...healthMetrics(assessment), ...upkeepMetrics(this.upkeep, assessment)]);
  }

  async removeShares(cap, ...servers: number[]): Promise<void> {
    for (const server of servers.map((i) => this.grid.servers[i])) {
      for (const [path] of sharesOn(server, cap)) await server.disk.remove(path);
    }
  }

  async setDown(isDown: boolean, ...servers: number[]): Promise<void> {
    for (const i of servers) this.grid.servers[i].isDown = isDown;
    await Promise.all(this.gateway.roster.servers.map((server) => server.check()));
  }

  async [Symbol.asyncDispose]() {
    await this.#stop();
    await this.grid[Symbol.asyncDispose]();
  }

  async #stop(): Promise<void> {
    await Promise.all([this.upkeep?.stop(), this.assessor?.stop()]);
  }
}

let key;
function sharedKey({ gateway }: Rig): Promise<Uint8Array> {
  return key ??= gateway.keys.take();
}

export async function checkedRig(options?): Promise<Rig> {
  const rig = await Rig.start(options);
  await rig.upkeep.runRound();
  assert.equal((await rig.ask()).verdict, "safe");
  return rig;
}

export function briefOf({ verdict, canLose, files }) {
  return [verdict, canLose.servers, files.degraded, files.lost];
}

export function textsOf({ concerns }): string {
  return concerns.map(({ text }) => text).join("; ");
}

export async function until(condition: () => unknown): Promise<void> {
  while (!await condition()) await new Promise((resolve) => setTimeout(resolve, 5));
}
