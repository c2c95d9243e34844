// A large file up and down with `tahoe put` and `tahoe get`, and the most memory our gateway held.

import { randomFillSync } from "node:crypto";
import { writeAll } from "../../base/bytes.ts";
import { runOk } from "../grid/process.ts";
import { Scratch } from "../grid/scratch.ts";
import { type Context, MIB, type Result, timed } from "./group.ts";
import { peakMemoryOf } from "./usage.ts";

const FULL_MIB = 2048;
const QUICK_MIB = 32;
const LIMIT_MIB = 300;

export async function memory({ quick, grids }: Context): Promise<Result[]> {
  const mib = quick ? QUICK_MIB : FULL_MIB;
  await using scratch = new Scratch();
  const [original, copy] = [scratch.path("original"), scratch.path("copy")];
  await writeRandomFile(original, mib);
  const gateway = await grids.useFresh();

  const patient = { timeout: Infinity };
  const [{ text }, up] = await timed(() => gateway.cliOk(["put", original], patient));
  const [, down] = await timed(() => gateway.cliOk(["get", text.trim(), copy], patient));
  const peak = peakMemoryOf(gateway) / MIB;
  await runOk(["cmp", original, copy], patient);
  return [
    { name: `tahoe put of ${mib} MiB`, unit: "MiB/s", value: mib / up },
    { name: `tahoe get of ${mib} MiB`, unit: "MiB/s", value: mib / down },
    { name: "the gateway's peak memory", unit: "MiB", value: peak, limit: LIMIT_MIB },
  ];
}

async function writeRandomFile(path: string, mib: number): Promise<void> {
  using file = await Deno.create(path);
  const piece = new Uint8Array(MIB);
  for (let i = 0; i < mib; i++) await writeAll(file, randomFillSync(piece));
}
