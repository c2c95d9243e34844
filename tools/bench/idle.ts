// The memory of servers that have a gateway connected and have done no work yet.

import { setTimeout as sleep } from "node:timers/promises";
import { Grid } from "../grid/grid.ts";
import { type Context, MIB, type Result, samplesOf } from "./group.ts";
import { memoryOf } from "./usage.ts";

const FULL = { count: 3, restMs: 15_000 };
const QUICK = { count: 1, restMs: 1_000 };

export async function idle({ quick, grids }: Context): Promise<Result[]> {
  const { count, restMs } = quick ? QUICK : FULL;
  await grids.rest();
  // New servers, because those of `grids` may have worked for an earlier group.
  await using grid = new Grid();
  const [ours, python] = await Promise.all((["ours", "python"] as const).map(async (by) => {
    const servers = await grid.addServers(count, { by });
    await grid.addGateway({ by, servers });
    return servers;
  }));
  await sleep(restMs);
  const mib = (field: "VmRSS" | "RssAnon") =>
    samplesOf({ ours, python }, (server) => memoryOf(server, field) / MIB);
  return [
    { name: "an idle server's resident memory", unit: "MiB", samples: mib("VmRSS"), goal: 1 },
    { name: "the part that is not mapped from files", unit: "MiB", samples: mib("RssAnon") },
  ];
}
