// Upload and download of fresh files through each gateway's web API.

import { Gateway } from "../../node/tree/web/client.ts";
import type { Implementation } from "../grid/implementations.ts";
import { RandomFile } from "./files.ts";
import type { Grids } from "./grids.ts";
import { alternate, type Context, MIB, type Result, samplesOf } from "./group.ts";

const FULL = { size: 64 * MIB, rounds: 5 };
const QUICK = { size: 4 * MIB, rounds: 1 };
const GOALS = { upload: 4, download: 5 };

interface Turn {
  readonly upload: number;
  readonly download: number;
  /** CPU seconds that went to something other than the grid being measured. */
  readonly idleGridCpu: number;
  readonly clientCpu: number;
}

export async function transfer({ quick, grids }: Context): Promise<Result[]> {
  const { size, rounds } = quick ? QUICK : FULL;
  const file = new RandomFile(size);
  const turns = await alternate(rounds, (by) => takeTurn(grids, by, file));
  const all = [...turns.ours, ...turns.python];
  const shareOfCore = (use: "idleGridCpu" | "clientCpu", of: Turn[]): number =>
    100 * sum(of.map((turn) => turn[use])) / sum(of.map((turn) => turn.upload + turn.download));
  return [
    ...(["upload", "download"] as const).map((direction) => ({
      name: `${direction} of ${size / MIB} MiB`,
      unit: "MiB/s",
      samples: samplesOf(turns, (turn) => size / MIB / turn[direction]),
      goal: GOALS[direction],
    })),
    { name: "the idle grid", unit: "% of a core", value: shareOfCore("idleGridCpu", all) },
    {
      name: "the measuring client",
      unit: "% of a core",
      value: shareOfCore("clientCpu", turns.ours),
    },
  ];
}

async function takeTurn(grids: Grids, by: Implementation, file: RandomFile): Promise<Turn> {
  file.renew();
  using gateway = new Gateway((await grids.use(by)).url);
  const idle = by === "ours" ? "python" : "ours";
  const [idleBefore, clientBefore] = [grids.cpuSeconds(idle), process.cpuUsage()];
  const upload = await file.upload(gateway);
  const { last: download } = await file.download(gateway);
  const { user, system } = process.cpuUsage(clientBefore);
  const idleGridCpu = grids.cpuSeconds(idle) - idleBefore;
  return { upload, download, idleGridCpu, clientCpu: (user + system) / 1e6 };
}

function sum(values: readonly number[]): number {
  return values.reduce((a, b) => a + b, 0);
}
