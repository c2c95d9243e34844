// `tahoe backup` of fresh small files: each implementation's command, gateway and servers.

import { randomFillSync } from "node:crypto";
import { dirname, join } from "node:path";
import { equalBytes } from "../../base/bytes.ts";
import type { Implementation } from "../grid/implementations.ts";
import { Scratch } from "../grid/scratch.ts";
import type { Grids } from "./grids.ts";
import { alternate, type Context, type Result, timed } from "./group.ts";

const FILES_PER_DIRECTORY = 50;
const TIMEOUT_MS = 3_600_000;

// The first load's warm-up serves the second too, which takes Python minutes.
const FULL = [
  { count: 150, size: 10_000, goal: 10, rounds: 3 },
  { count: 1_000, size: 1_000, goal: 5 },
];
const QUICK = [{ count: 6, size: 10_000, goal: 10, rounds: 1 }, {
  count: 12,
  size: 1_000,
  goal: 5,
}];

export async function backup({ quick, grids }: Context): Promise<Result[]> {
  const results: Result[] = [];
  for (const { count, size, goal, rounds } of quick ? QUICK : FULL) {
    const turn = (by: Implementation): Promise<number> => filesPerSecond(grids, by, count, size);
    const samples = rounds
      ? await alternate(rounds, turn)
      : { ours: [await turn("ours")], python: [await turn("python")] };
    results.push({ name: `${count} files of ${size / 1000} kB`, unit: "files/s", samples, goal });
  }
  return results;
}

async function filesPerSecond(
  grids: Grids,
  by: Implementation,
  count: number,
  size: number,
): Promise<number> {
  await using scratch = new Scratch();
  const files = Array.from({ length: count }, (_, i) => ({
    name: join(`d${Math.floor(i / FILES_PER_DIRECTORY)}`, `f${i}`),
    content: randomFillSync(new Uint8Array(size)),
  }));
  for (const { name, content } of files) {
    await Deno.mkdir(dirname(scratch.path("from", name)), { recursive: true });
    await Deno.writeFile(scratch.path("from", name), content);
  }
  const gateway = await grids.use(by);
  const root = await (await gateway.fetch("uri?t=mkdir", { method: "POST" })).text();
  const [, seconds] = await timed(() =>
    gateway.cliOk(["backup", scratch.path("from"), root], { timeout: TIMEOUT_MS })
  );
  const restore = ["cp", "-r", `${root}/Latest`, scratch.folder];
  await gateway.cliOk(restore, { by: "ours", timeout: TIMEOUT_MS });
  for (const { name, content } of files) {
    if (equalBytes(await Deno.readFile(scratch.path("Latest", name)), content)) continue;
    throw new Error(`a restored file differs from the one backed up (${by})`);
  }
  return count / seconds;
}
