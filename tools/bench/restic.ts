// Backup and restore of one tree: ours to three servers at 2-of-3, and restic's to one on loopback.

import { randomUUID } from "node:crypto";
import { Grid } from "../grid/grid.ts";
import type { GridNode } from "../grid/node.ts";
import { LOOPBACK } from "../grid/ports.ts";
import { Daemon, run, runOk } from "../grid/process.ts";
import { type Context, MIB, type Result, takeTurns, timed } from "./group.ts";
import { median } from "./report.ts";
import { HOME, requireSameTrees, writeTree } from "./source_tree.ts";

const FULL = { files: 5000, rounds: 3 };
const QUICK = { files: 60, rounds: 1 };
const MAX_TIMES_RESTIC = 3;
const TOOLS = ["tahoe", "restic"] as const;

interface Tool {
  backup(): Promise<unknown>;
  restore(to: string): Promise<unknown>;
}

export async function restic({ quick, grids }: Context): Promise<Result[]> {
  const { files, rounds } = quick ? QUICK : FULL;
  if ((await run(["/bin/sh", "-c", "command -v restic && command -v rclone"])).code !== 0) {
    throw new Error("a program is missing; on Debian, run `sudo apt-get install restic rclone`");
  }
  await grids.rest();
  await using grid = new Grid();
  const [source, copy] = [grid.path("source"), grid.path("copy")];
  const bytes = writeTree(source, files, HOME);
  const address = `${LOOPBACK}:${grid.ports.take()}`;
  const serve = [
    "rclone",
    "--config=",
    "serve",
    "restic",
    grid.path("served"),
    `--addr=${address}`,
  ];
  await using server = new Daemon(serve, grid.path("rclone.log"));
  await server.waitFor("rclone to serve", () => /serving restic/i.test(server.log()));
  const tools = {
    tahoe: tahoeAt(await startBackupGrid(grid), source),
    restic: await resticAt(address, source, grid.path("cache")),
  };
  console.error((await runOk(["restic", "version"])).text.trim());

  const seconds = async (action: () => Promise<unknown>): Promise<number> => {
    await runOk(["sync", "--file-system", source]);
    return (await timed(action))[1];
  };
  const first = {
    tahoe: [await seconds(tools.tahoe.backup)],
    restic: [await seconds(tools.restic.backup)],
  };
  const unchanged = await takeTurns(TOOLS, rounds, (tool) => seconds(tools[tool].backup));
  const restored = await takeTurns(TOOLS, rounds, async (tool) => {
    const taken = await seconds(() => tools[tool].restore(copy));
    await requireSameTrees(source, copy);
    await Deno.remove(copy, { recursive: true });
    return taken;
  });
  const rows = (name: string, samples: typeof first, limit?: number): Result[] => [
    ...TOOLS.map((tool) => ({
      name: `${name} by ${tool}`,
      unit: "s",
      value: median(samples[tool]),
    })),
    { name, unit: "times restic's", value: median(samples.tahoe) / median(samples.restic), limit },
  ];
  return [
    { name: `the tree of ${files} files`, unit: "MiB", value: bytes / MIB },
    ...rows("first backup", first),
    ...rows("unchanged backup", unchanged, MAX_TIMES_RESTIC),
    ...rows("restore", restored, MAX_TIMES_RESTIC),
  ];
}

/** Resolves to its gateway, which has the alias `tahoe:`. */
export async function startBackupGrid(grid: Grid): Promise<GridNode> {
  await grid.addServers(3);
  const gateway = await grid.addGateway({ shares: { needed: 2, happy: 3, total: 3 } });
  await gateway.cliOk(["create-alias", "tahoe"]);
  return gateway;
}

function tahoeAt(gateway: GridNode, source: string): Tool {
  return {
    backup: () => gateway.cliOk(["backup", source, "tahoe:backup"]),
    restore: (to) => gateway.cliOk(["restore", "tahoe:backup", to]),
  };
}

async function resticAt(address: string, source: string, cache: string): Promise<Tool> {
  const env = {
    RESTIC_REPOSITORY: `rest:http://${address}/`,
    RESTIC_PASSWORD: randomUUID(),
    RESTIC_CACHE_DIR: cache,
  };
  const restic = (...args: string[]) => runOk(["restic", ...args], { env, cwd: source });
  await restic("init");
  return {
    backup: () => restic("backup", "."),
    restore: (to) => restic("restore", "latest", "--target", to),
  };
}
