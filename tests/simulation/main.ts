// `deno task simulate [--from=N] [--count=N]` runs many seeds; `--seed=N` replays one with its trace.

import { parseArgs } from "node:util";
import { simulate } from "./scenario.ts";

const options = { from: { type: "string" }, count: { type: "string" }, seed: { type: "string" } };
const { seed, from = seed ?? 0, count = seed ? 1 : 10_000 } =
  parseArgs({ args: Deno.args, options }).values;
if (seed) Deno.env.set("TAHOE_TRACE", "1");

const totals = {};
let failed = 0;
for (let next = Number(from); next < Number(from) + Number(count); next++) {
  if (next % 500 === 0 && count > 500) console.log(`at seed ${next}, with ${failed} failed`);
  try {
    const { counts } = await simulate(next);
    for (const [event, times] of Object.entries(counts)) {
      totals[event] = (totals[event] ?? 0) + times;
    }
  } catch (error) {
    failed++;
    console.error(`${error.message}\n  ${seed ? error.cause.stack : error.cause.message}`);
  }
}
console.log(Object.entries(totals).sort().map((entry) => entry.join(": ")).join(", "));
console.log(`${count - failed} seeds passed, ${failed} failed`);
Deno.exit(failed > 0 ? 1 : 0);
