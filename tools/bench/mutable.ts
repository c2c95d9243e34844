// Large MDMF files: the most memory that our nodes hold, and what a small update costs.

import { createHash, randomFillSync } from "node:crypto";
import { Gateway } from "../../node/tree/web/client.ts";
import { viewOf } from "../../base/bytes.ts";
import { Grid } from "../grid/grid.ts";
import type { GridNode } from "../grid/node.ts";
import { SHARES } from "./grids.ts";
import { type Context, MIB, type Result, timed } from "./group.ts";
import { peakMemoryOf } from "./usage.ts";

const FULL_MIB = [100, 1024];
const QUICK_MIB = [8];
const LIMIT_MIB = 300;
const PATCH_SIZE = 4096;

export async function mutable({ quick, grids }: Context): Promise<Result[]> {
  await grids.rest();
  const results = [];
  for (const mib of quick ? QUICK_MIB : FULL_MIB) results.push(...await lifeOfFile(mib));
  return results;
}

/** On a grid of its own, so that no peak is left from earlier work. */
export async function lifeOfFile(mib: number): Promise<Result[]> {
  await using grid = new Grid();
  await grid.addServers(SHARES.total);
  const node = await grid.addGateway({ shares: SHARES });
  using gateway = new Gateway(node.url);
  const [piece, patch] = [MIB, PATCH_SIZE].map((size) => randomFillSync(new Uint8Array(size)));
  const patchedMib = Math.floor(mib / 2);
  function* pieces(isPatched = false): Generator<Uint8Array> {
    for (let i = 0; i < mib; i++) {
      viewOf(piece).setUint32(0, i);
      if (isPatched && i === patchedMib) yield* [patch, piece.subarray(PATCH_SIZE)];
      else yield piece;
    }
  }
  const put = (route: string, length: number, pieces: Iterable<Uint8Array>): Promise<string> =>
    gateway.cap("PUT", route, { body: { length, pieces } });

  const cap = await put("uri?format=mdmf", mib * MIB, pieces());
  const whole = await costOf(() => put(`uri/${cap}`, mib * MIB, pieces()));
  const small = await costOf(() => {
    return put(`uri/${cap}?offset=${patchedMib * MIB}`, PATCH_SIZE, [patch]);
  });
  for (const path of await grid.servers[0].shareFiles()) await Deno.remove(path);
  const route = `uri/${cap}?t=check&verify=true&repair=true&output=json`;
  if (!JSON.parse(await gateway.text("POST", route))["repair-successful"]) {
    throw new Error("the file was not repaired");
  }
  const [sent, received] = [createHash("sha256"), createHash("sha256")];
  for (const piece of pieces(true)) sent.update(piece);
  using answer = await gateway.request("GET", `uri/${cap}`);
  for await (const piece of answer.body) received.update(piece);
  if (sent.digest("hex") !== received.digest("hex")) {
    throw new Error("the file that came back differs from the one stored");
  }

  const peak = (name: string, nodes: readonly GridNode[]): Result => ({
    name: `${name} peak memory for ${mib} MiB`,
    unit: "MiB",
    value: Math.max(...nodes.map(peakMemoryOf)) / MIB,
    limit: LIMIT_MIB,
  });
  return [
    peak("the gateway's", [node]),
    peak("a server's", grid.servers),
    { name: `replacing ${mib} MiB`, unit: "s", value: whole.seconds },
    { name: `updating 4 KiB of ${mib} MiB`, unit: "s", value: small.seconds },
    { name: `loopback traffic of replacing ${mib} MiB`, unit: "MiB", value: whole.bytes / MIB },
    {
      name: `loopback traffic of updating 4 KiB of ${mib} MiB`,
      unit: "MiB",
      value: small.bytes / MIB,
    },
  ];
}

async function costOf(
  action: () => Promise<unknown>,
): Promise<{ seconds: number; bytes: number }> {
  const before = loopbackBytes();
  const [, seconds] = await timed(action);
  return { seconds, bytes: loopbackBytes() - before };
}

/** Of the whole machine. A server's bytes cross twice, as it passes them on to its TLS listener. */
function loopbackBytes(): number {
  return Number(/^\s*lo:\s*(\d+)/m.exec(Deno.readTextFileSync("/proc/net/dev"))![1]);
}
