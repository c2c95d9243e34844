// Many transfers at once through our gateway: whether any fails, and the most memory it held.

import { Buffer } from "node:buffer";
import { randomFillSync } from "node:crypto";
import { contentOf, Gateway } from "../../node/tree/web/client.ts";
import { messageOf } from "../../base/errors.ts";
import type { GridNode } from "../grid/node.ts";
import { type Context, MIB, type Result, timed } from "./group.ts";
import { peakMemoryOf } from "./usage.ts";

const AT_ONCE = 100;
const FULL_SIZES = [4 * MIB, 16 * MIB];
const QUICK_SIZES = [MIB / 16, MIB / 4];
const MAX_PEAK_MIB = 400;
/** With four times as much on its way. */
const MEMORY_GROWTH_LIMIT = 1.25;
/** A transfer that hangs counts as an error. */
const TIMEOUT_MS = 120_000;

export async function crowd({ quick, grids }: Context): Promise<Result[]> {
  const results: Result[] = [];
  const peaks: number[] = [];
  for (const size of quick ? QUICK_SIZES : FULL_SIZES) {
    const node = await grids.useFresh();
    results.push(...await waves(node, size));
    peaks.push(peakMemoryOf(node) / MIB);
    const value = peaks.at(-1)!;
    results.push({ name: "the gateway's peak memory", unit: "MiB", value, limit: MAX_PEAK_MIB });
  }
  const growth = peaks[1] / peaks[0];
  return [...results, {
    name: "growth of the peak",
    unit: "times",
    value: growth,
    limit: MEMORY_GROWTH_LIMIT,
  }];
}

async function waves(node: GridNode, size: number): Promise<Result[]> {
  using gateway = new Gateway(node.url);
  // File i starts at byte i, so all differ, and the client holds only one.
  const random = randomFillSync(new Uint8Array(size + 2 * AT_ONCE));
  const contentAt = (i: number): Uint8Array => random.subarray(i, i + size);
  const caps: string[] = [];
  let [errors, wrong] = [0, 0];

  const upload = async (i: number): Promise<void> => {
    const options = { body: contentOf(contentAt(i)), signal: AbortSignal.timeout(TIMEOUT_MS) };
    caps[i] = await gateway.cap("PUT", "uri", options);
  };
  const download = async (i: number): Promise<void> => {
    if (!caps[i]) return; // Its upload has been counted as an error.
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    using answer = await gateway.request("GET", `uri/${caps[i]}`, { signal });
    let rest = contentAt(i);
    for await (const piece of answer.body) {
      if (Buffer.compare(piece, rest.subarray(0, piece.length)) !== 0) wrong++;
      rest = rest.subarray(piece.length);
    }
    if (rest.length > 0) wrong++;
  };
  const wave = async (name: string, transfer: (i: number) => Promise<void>): Promise<Result> => {
    const [outcomes, seconds] = await timed(() =>
      Promise.allSettled(Array.from({ length: AT_ONCE }, (_, i) => transfer(i)))
    );
    if (wrong > 0) throw new Error("a file that came back differs from the one stored");
    const failures = outcomes.filter((outcome) => outcome.status === "rejected");
    new Set(failures.map(({ reason }) => messageOf(reason))).forEach((one) => console.error(one));
    errors += failures.length;
    const value = (AT_ONCE - failures.length) * size / MIB / seconds;
    return { name: `${AT_ONCE} at once, of ${size / MIB} MiB: ${name}`, unit: "MiB/s", value };
  };

  return [
    await wave("uploads", upload),
    await wave("half of each", (i) => i % 2 ? upload(AT_ONCE + i) : download(i)),
    // Every file that has not been fetched yet.
    await wave("downloads", (i) => download(i % 2 ? i : AT_ONCE + i + 1)),
    { name: "failed", unit: "transfers", value: errors, limit: 1 },
  ];
}
