// `deno task simulate [--from=N] [--count=N]` runs many seeds; `--seed=N` replays one with its trace.
// `--until=PATTERN` stops at the first failure that matches.

import { parseArgs } from "node:util";
import { simulate } from "./scenario.ts";

const options = Object.fromEntries(
  ["from", "count", "seed", "until"].map((name) => [name, { type: "string" }]),
);
const { seed, until, from = seed ?? 0, count = seed ? 1 : 10_000 } =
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
    if (until && new RegExp(until).test(error.cause.message)) Deno.exit(1);
  }
}
console.log(Object.entries(totals).sort().map((entry) => entry.join(": ")).join(", "));
console.log(`${count - failed} seeds passed, ${failed} failed`);
Deno.exit(failed > 0 ? 1 : 0);
