// `deno task crash [--kills=N] [--seed=N]`. The seed fixes the files and the victims, not the timing.

import { parseArgs } from "node:util";
import { Grid } from "../support/grid.ts";
import { survive } from "./kills.ts";

const options = { kills: { type: "string" }, seed: { type: "string" } };
const { kills = 200, seed = 1 } = parseArgs({ args: Deno.args, options }).values;
if (![kills, seed].every((value) => /^\d+$/.test(value))) {
  console.error("--kills and --seed take whole numbers");
  Deno.exit(2);
}

await using grid = new Grid();
try {
  console.log(await survive(grid, Number(seed), Number(kills), console.log));
  console.log("Everything that was acknowledged reads back and verifies.");
} catch (error) {
  console.error(`${grid.logs()}\nseed ${seed} failed: ${error.stack}`);
  Deno.exitCode = 1;
}
