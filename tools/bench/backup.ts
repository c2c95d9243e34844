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

const FILE_SIZE = 10_000;

export async function backup({ quick, grids }: Context): Promise<Result[]> {
  const [count, rounds] = quick ? [6, 1] : [500, 2];
  const samples = await alternate(rounds, (by) => filesPerSecond(grids, by, count, FILE_SIZE));
  return [{ name: `${count} files of 10 kB`, unit: "files/s", samples, goal: 15 }];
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
