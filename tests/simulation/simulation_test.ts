import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../tools/checkout.ts";
import { Scratch } from "../support/executable.ts";
import { run } from "../support/grid.ts";
import { simulate } from "./scenario.ts";

const SEEDS = 200;

Deno.test(`${SEEDS} seeds keep every invariant, and meet every kind of trouble`, async () => {
  const met = new Set();
  for (let seed = 0; seed < SEEDS; seed++) {
    const { counts } = await simulate(seed);
    for (const [event, times] of Object.entries(counts)) if (times > 0) met.add(event);
  }
  const faults = ["crash", "rollBack", "fillDisk", "flipBit", "lose", "lie", "lag"];
  const outcomes = ["conflict", "unhappy", "unrecoverable", "repaired"];
  assert.deepEqual([...faults, ...outcomes].filter((event) => !met.has(event)), []);
});

Deno.test("a seed always does the same", async () => {
  const [first, other, again] = [await simulate(7), await simulate(8), await simulate(7)];
  assert.equal(again.fingerprint, first.fingerprint);
  assert.notEqual(other.fingerprint, first.fingerprint);
});

Deno.test("with the check of mutable blocks removed, a seed fails and is named", async () => {
  await using scratch = new Scratch();
  const original = pathToFileURL(join(ROOT, "node/files/mutable/share.ts"));
  const source = await Deno.readTextFile(original);
  const weakened = source.replace("!equalBytes(blockHash(salted), expected)", "false");
  assert.notEqual(weakened, source);
  const relocated = weakened.replace(
    /from "(\..*)"/g,
    (_, path) => `from "${new URL(path, original)}"`,
  );
  await Deno.writeTextFile(scratch.path("share.ts"), relocated);
  const imports = { [original.href]: "./share.ts" };
  await Deno.writeTextFile(scratch.path("imports.json"), JSON.stringify({ imports }));

  const deno = [
    Deno.execPath(),
    "run",
    "-A",
    "--no-check",
    `--import-map=${scratch.path("imports.json")}`,
  ];
  const { code, stderr } = await run([...deno, "tests/simulation/main.ts", "--count=40"], {
    cwd: ROOT,
  });
  assert.equal(code, 1);
  assert.match(stderr, /seed \d+ failed.*\n +a wrong byte was returned/);
});
