// How the time to check a grid file grows with its nodes.

import { compileGrid } from "../../config/grid/compile.ts";
import { summaryOf } from "../../config/grid/summary.ts";
import { utf8 } from "../../base/bytes.ts";
import { type Context, type Result, timed } from "./group.ts";
import { median } from "./report.ts";

const FULL = { sizes: [100, 1000], rounds: 15 };
const QUICK = { sizes: [10, 100], rounds: 1 };
/** Ten times the nodes. */
const LIMIT = 12;

export async function config({ quick, grids }: Context): Promise<Result[]> {
  const { sizes, rounds } = quick ? QUICK : FULL;
  await grids.rest();
  const results: Result[] = [];
  for (const by of ["an introducer", "static servers"]) {
    const files = sizes.map((size) => utf8(gridFileOf(size, by === "an introducer")));
    const samples = sizes.map((): number[] => []);
    for (let round = 0; round <= rounds; round++) {
      for (const [i, bytes] of files.entries()) {
        // Each sample covers as many nodes, and so as many garbage collections.
        const repeats = sizes[1] / sizes[i];
        const [, seconds] = await timed(() => {
          for (let n = 0; n < repeats; n++) check(bytes);
        });
        if (round > 0) samples[i].push(seconds * 1000 / repeats);
      }
    }
    const [small, large] = samples.map(median);
    results.push(
      { name: `check of ${sizes[0]} nodes with ${by}`, unit: "ms", value: small },
      { name: `check of ${sizes[1]} nodes with ${by}`, unit: "ms", value: large },
      { name: "the larger over the smaller", unit: "times", value: large / small, limit: LIMIT },
    );
  }
  return results;
}

function check(bytes: Uint8Array): void {
  const { grid, diagnostics } = compileGrid({ path: "grid.yaml", bytes });
  if (!grid) throw new Error(`the grid file has a mistake: ${diagnostics[0].message}`);
  summaryOf(grid);
}

/** A fifth are gateways, and each of those knows every server. */
function gridFileOf(size: number, introduced: boolean): string {
  const each = (count: number, line: (i: number) => string) =>
    Array.from({ length: count }, (_, i) => line(i));
  return [
    "version: 1",
    "defaults: { all: { client: { shares.happy: 5 } } }",
    ...(introduced ? ["introducers: { intro: { host: intro.example.org } }"] : []),
    "servers:",
    ...each(
      size * 0.8 - Number(introduced),
      (i) => `  s${i}:\n    host: s${i}.example.org\n    storage:\n      reserved_space: ${i}G`,
    ),
    "gateways:",
    ...each(size * 0.2, (i) => `  g${i}:\n    host: g${i}.example.org`),
  ].join("\n");
}
