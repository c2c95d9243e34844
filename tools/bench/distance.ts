// Downloads from servers that are far away, and with one of them very slow.

import { setTimeout as sleep } from "node:timers/promises";
import { Gateway } from "../../node/tree/web/client.ts";
import type { Implementation } from "../grid/implementations.ts";
import { RandomFile } from "./files.ts";
import { type Guest, SHARES } from "./grids.ts";
import { alternate, type Context, MIB, type Result, samplesOf, takeTurns } from "./group.ts";
import { Proxy } from "./proxy.ts";
import { median } from "./report.ts";

const FULL = { mib: 64, rounds: 3, slowRounds: 9 };
const QUICK = { mib: 8, rounds: 1, slowRounds: 1 };
const ROUND_TRIP_MS = 50;
const SLOW_ROUND_TRIP_MS = 2_000;
/** More than any answer but a block, so the server that sends this much is in use. */
const IN_USE_BYTES = 256 * 1024;
const SLOW_COST_PERCENT = 20;

export async function distance({ quick, grids }: Context): Promise<Result[]> {
  const { mib, rounds, slowRounds } = quick ? QUICK : FULL;
  const file = new RandomFile(mib * MIB);
  using proxy = new Proxy(ROUND_TRIP_MS);
  await using ours = await grids.addGuest("ours", "ours", proxy);
  await using python = await grids.addGuest("python", "python", proxy);
  const far: Record<Implementation, Guest> = { ours, python };

  const takeTurn = async (by: Implementation, slowAfterBytes?: number) => {
    const withSlowServer = slowAfterBytes !== undefined;
    file.renew();
    // Stored from nearby, which is quicker and leaves the far gateway knowing nothing of the file.
    using near = new Gateway((await grids.use(by)).url);
    await file.upload(near);
    using gateway = new Gateway((await far[by].use()).url);
    await proxy.reset();
    if (withSlowServer) await proxy.slowFirstToSend(slowAfterBytes, SLOW_ROUND_TRIP_MS);
    const before = process.cpuUsage();
    const times = await file.download(gateway);
    const { user, system } = process.cpuUsage(before);
    const { bytes, slowed } = await proxy.reset();
    if (bytes < mib * MIB) throw new Error(`the download went around the proxy (${by})`);
    if (slowed !== withSlowServer) throw new Error("no server was made slow");
    // What the slow server still has on its way must not fall into the next turn.
    if (slowed) await sleep(SLOW_ROUND_TRIP_MS);
    return { ...times, load: (user + system) / 1e6 / times.last };
  };

  const turns = await alternate(rounds, (by) => takeTurn(by));
  const slowAfterBytes = {
    even: undefined,
    slow: IN_USE_BYTES,
    late: mib * MIB / SHARES.needed / 2,
  };
  const cases = await takeTurns(["even", "slow", "late"], slowRounds, (which) => {
    return takeTurn("ours", slowAfterBytes[which]);
  });
  const [even, slow, late] = [cases.even, cases.slow, cases.late].map((all) =>
    median(all.map(({ last }) => last))
  );
  return [
    {
      name: `download of ${mib} MiB over ${ROUND_TRIP_MS} ms`,
      unit: "MiB/s",
      samples: samplesOf(turns, ({ last }) => mib / last),
      goal: 4,
    },
    {
      name: "time to its first byte",
      unit: "ms",
      samples: samplesOf(turns, ({ first }) => 1000 * first),
      goal: 1,
    },
    { name: "download with no slow server", unit: "MiB/s", value: mib / even },
    { name: "download with one slow server", unit: "MiB/s", value: mib / slow },
    {
      name: "cost of the slow server",
      unit: "% more time",
      value: 100 * (slow / even - 1),
      limit: SLOW_COST_PERCENT,
    },
    {
      name: "cost of one that turns slow half-way",
      unit: "% more time",
      value: 100 * (late / even - 1),
      limit: SLOW_COST_PERCENT,
    },
    {
      name: "the proxy and the measuring client",
      unit: "% of a core",
      value: 100 * median(turns.ours.map(({ load }) => load)),
    },
  ];
}
