// `deno task bench [--quick] [GROUP...]`. docs/internals/benchmark.md gives the method.

import { cpus } from "node:os";
import { messageOf } from "../../base/errors.ts";
import { APPLICATION_VERSION, COMPATIBLE_WITH } from "../../core/version.ts";
import { backup } from "./backup.ts";
import { config } from "./config.ts";
import { crowd } from "./crowd.ts";
import { directory } from "./directory.ts";
import { distance } from "./distance.ts";
import { erasure } from "./erasure.ts";
import { forest } from "./forest.ts";
import { Grids } from "./grids.ts";
import type { Group } from "./group.ts";
import { huge } from "./huge.ts";
import { idle } from "./idle.ts";
import { introducer } from "./introducer.ts";
import { latency } from "./latency.ts";
import { many } from "./many.ts";
import { memory } from "./memory.ts";
import { mixed } from "./mixed.ts";
import { mutable } from "./mutable.ts";
import { rclone } from "./rclone.ts";
import { formatResults } from "./report.ts";
import { restic } from "./restic.ts";
import { shares } from "./shares.ts";
import { transfer } from "./transfer.ts";
import { upkeep } from "./upkeep.ts";

const GROUPS: Readonly<Record<string, Group>> = {
  erasure,
  transfer,
  latency,
  many,
  upkeep,
  idle,
  mixed,
  distance,
  rclone,
  crowd,
  shares,
  memory,
  huge,
  mutable,
  introducer,
  backup,
  restic,
  forest,
  directory,
  config,
};

async function main(args: readonly string[]): Promise<number> {
  const quick = args.includes("--quick");
  const chosen = args.filter((arg) => arg !== "--quick");
  if (!chosen.every((name) => Object.hasOwn(GROUPS, name))) {
    console.error(`usage: deno task bench [--quick] [${Object.keys(GROUPS).join("] [")}]`);
    return chosen.includes("--help") ? 0 : 1;
  }
  if (Deno.build.os !== "linux") {
    console.error("bench: this needs Linux, whose /proc tells what each node has used");
    return 1;
  }
  console.log(`${APPLICATION_VERSION} on Deno ${Deno.version.deno}; Python's ${COMPATIBLE_WITH}`);
  console.log(`${navigator.hardwareConcurrency} cores of ${cpus()[0].model}`);
  if (quick) console.log("A quick run: these figures show only that the benchmark works.");

  await using grids = new Grids();
  for (const name of chosen.length > 0 ? chosen : Object.keys(GROUPS)) {
    console.log(`\n== ${name}`);
    try {
      console.log(formatResults(await GROUPS[name]({ quick, grids }), !quick));
    } catch (error) {
      console.error(`${grids.logs()}\nbench: ${name} failed: ${messageOf(error)}`.trimStart());
      return 1;
    }
  }
  return 0;
}

Deno.exit(await main(Deno.args));
