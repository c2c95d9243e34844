// Upload and download of fresh files through each gateway's web API.

import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";
import { Gateway, textOfBody } from "../../cli/gateway.ts";
import type { Implementation } from "../grid/implementations.ts";
import type { Grids } from "./grids.ts";
import { alternate, type Context, MIB, type Result, timed } from "./group.ts";

const FULL = { size: 64 * MIB, rounds: 5 };
const QUICK = { size: 4 * MIB, rounds: 1 };
const GOALS = { upload: 4, download: 6 };
const MAX_CAP_BYTES = 4096;

interface Turn {
  readonly upload: number;
  readonly download: number;
  /** CPU seconds that went to something other than the grid being measured. */
  readonly idleGridCpu: number;
  readonly clientCpu: number;
}

export async function transfer({ quick, grids }: Context): Promise<Result[]> {
  const { size, rounds } = quick ? QUICK : FULL;
  const [original, copy] = [new Uint8Array(size), new Uint8Array(size)];
  const turns = await alternate(rounds, (by) => takeTurn(grids, by, original, copy));
  const all = [...turns.ours, ...turns.python];
  const shareOfCore = (use: "idleGridCpu" | "clientCpu", of: Turn[]): number =>
    100 * sum(of.map((turn) => turn[use])) / sum(of.map((turn) => turn.upload + turn.download));
  return [
    ...(["upload", "download"] as const).map((direction) => {
      const rates = (of: Turn[]): number[] => of.map((turn) => size / MIB / turn[direction]);
      return {
        name: `${direction} of ${size / MIB} MiB`,
        unit: "MiB/s",
        samples: { ours: rates(turns.ours), python: rates(turns.python) },
        goal: GOALS[direction],
      };
    }),
    { name: "the idle grid", unit: "% of a core", value: shareOfCore("idleGridCpu", all) },
    {
      name: "the measuring client",
      unit: "% of a core",
      value: shareOfCore("clientCpu", turns.ours),
    },
  ];
}

async function takeTurn(
  grids: Grids,
  by: Implementation,
  original: Uint8Array,
  copy: Uint8Array,
): Promise<Turn> {
  randomFillSync(original);
  copy.fill(0);
  const gateway = new Gateway((await grids.use(by)).url);
  const idle = by === "ours" ? "python" : "ours";
  const [idleBefore, clientBefore] = [grids.cpuSeconds(idle), process.cpuUsage()];
  const [cap, upload] = await timed(() => store(gateway, original));
  const [length, download] = await timed(() => fetchInto(gateway, cap, copy));
  const { user, system } = process.cpuUsage(clientBefore);
  const idleGridCpu = grids.cpuSeconds(idle) - idleBefore;
  if (length !== original.length || Buffer.compare(original, copy) !== 0) {
    throw new Error(`the file that came back differs from the one stored (${by})`);
  }
  return { upload, download, idleGridCpu, clientCpu: (user + system) / 1e6 };
}

async function store(gateway: Gateway, content: Uint8Array): Promise<string> {
  const body = { length: content.length, pieces: [content] };
  using answer = await gateway.request("PUT", "uri", { body });
  return (await textOfBody(answer, MAX_CAP_BYTES)).trim();
}

async function fetchInto(gateway: Gateway, cap: string, copy: Uint8Array): Promise<number> {
  using answer = await gateway.request("GET", `uri/${encodeURIComponent(cap)}`);
  let length = 0;
  for await (const piece of answer.body) {
    copy.set(piece, length);
    length += piece.length;
  }
  return length;
}

function sum(values: readonly number[]): number {
  return values.reduce((a, b) => a + b, 0);
}
