// Files too large to keep a copy of: what the gateway's memory and the download page grow to.

import { createHash, randomFillSync } from "node:crypto";
import { Gateway } from "../../node/tree/web/client.ts";
import { viewOf } from "../../base/bytes.ts";
import type { Grids } from "./grids.ts";
import { type Context, MIB, type Result } from "./group.ts";
import { peakMemoryOf } from "./usage.ts";

const FULL_MIB = [1024, 10_240];
const QUICK_MIB = [4, 40];
/** What counts as the same: a peak depends on when the collector ran. */
const SAME = 1.15;

export async function huge({ quick, grids }: Context): Promise<Result[]> {
  const [smallMib, largeMib] = quick ? QUICK_MIB : FULL_MIB;
  const [small, large] = [await roundTrip(grids, smallMib), await roundTrip(grids, largeMib)];
  return (["memory", "page"] as const).flatMap((what) => {
    const [name, unit] = what === "memory" ? ["peak memory", "MiB"] : ["download page", "KiB"];
    return [
      { name: `${name} for ${smallMib} MiB`, unit, value: small[what] },
      { name: `${name} for ${largeMib} MiB`, unit, value: large[what] },
      { name: `growth of ${name}`, unit: "times", value: large[what] / small[what], limit: SAME },
    ];
  });
}

async function roundTrip(grids: Grids, mib: number): Promise<{ memory: number; page: number }> {
  const node = await grids.useFresh();
  using gateway = new Gateway(node.url);
  const [sent, received] = [createHash("sha256"), createHash("sha256")];
  function* pieces(): Generator<Uint8Array> {
    const piece = randomFillSync(new Uint8Array(MIB));
    for (let i = 0; i < mib; i++) {
      viewOf(piece).setUint32(0, i);
      sent.update(piece);
      yield piece;
    }
  }
  const cap = await gateway.cap("PUT", "uri", { body: { length: mib * MIB, pieces: pieces() } });
  using answer = await gateway.request("GET", `uri/${cap}`);
  for await (const piece of answer.body) received.update(piece);
  if (sent.digest("hex") !== received.digest("hex")) {
    throw new Error("the file that came back differs from the one stored");
  }
  const [path] = /status\/down-\d+/.exec(await gateway.text("GET", "status"))!;
  const page = await gateway.text("GET", path);
  return { memory: peakMemoryOf(node) / MIB, page: page.length / 1024 };
}
