import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { ROOT } from "../../tools/checkout.ts";
import { Scratch } from "../support/executable.ts";
import { run } from "../support/grid.ts";
import { simulate } from "./scenario.ts";
import { DESTROYING_FAULTS, PASSING_FAULTS } from "./weather.ts";

const SEEDS = 120;

Deno.test(`${SEEDS} seeds keep every invariant, and meet every kind of trouble`, async () => {
  const met = new Set();
  for (let seed = 0; seed < SEEDS; seed++) {
    const { counts } = await simulate(seed);
    for (const [event, times] of Object.entries(counts)) if (times > 0) met.add(event);
  }
  const faults = Object.keys({
    ...PASSING_FAULTS,
    ...DESTROYING_FAULTS,
    outage: 1,
    restart: 1,
    rot: 1,
  });
  const outcomes = [
    ...["put", "get", "replace", "update", "link", "move", "unlink", "drain", "cross", "swap"].map((
      name,
    ) => `${name} done`),
    ...["unhappy", "unrecoverable", "version missing", "thin", "repaired", "switched off"],
    ...["batch", "replay", "zone outage", "read without a zone"],
  ];
  assert.deepEqual([...faults, ...outcomes].filter((event) => !met.has(event)), []);
});

Deno.test("a seed always does the same", async () => {
  const [first, other, again] = [await simulate(7), await simulate(8), await simulate(7)];
  assert.equal(again.fingerprint, first.fingerprint);
  assert.notEqual(other.fingerprint, first.fingerprint);
});

/** Faults that are put into the source: the file, what is replaced and by what, and the failure. */
const FAULTS = {
  "no check of mutable blocks": [
    "node/files/mutable/share.ts",
    "!equalBytes(blockHash(salted), expected)",
    "false",
    /a wrong byte was returned/,
  ],
  "a survey that gives slow servers one second": [
    "node/files/mutable/survey.ts",
    "this.probe(server, signal));",
    `record.purpose !== "check" ? Promise.race([this.probe(server, signal), new Promise((_, reject) =>
      this.#context.clock.after(1000, () => reject(new TahoeError("io", "late"))))])
      : this.probe(server, signal));`,
    /was acknowledged and is gone|is back|an old version/,
  ],
  "no memory of acknowledged versions": [
    "node/files/ledger/versions.ts",
    "ledger.versions.get(storageIndex) ?? UNCHANGED",
    "UNCHANGED",
    /was acknowledged and is gone|is back|an old version/,
  ],
  "a verdict that is content with every share somewhere": [
    "node/grid/policy.ts",
    "|| now.happiness >= total)",
    "|| now.distinct >= total)",
    /called healthy that a better spread would make safer/,
  ],
  "writes that are acknowledged from too few zones": [
    "node/grid/policy.ts",
    "const flaw = zoneFlawOf(holdings, { needed, surviveZones });",
    "const flaw = undefined;",
    /NoSharesError|NotEnoughSharesError|UnrecoverableFileError|is gone|is back|an old version/,
  ],
  "a scrub that takes damaged shares away": [
    "node/upkeep/scrub/scrub.ts",
    "await store.marks.add(bucket, shareNumber, first.at, clock.now());",
    "await _.remove(bucket, [shareNumber]);",
    /NotEnoughSharesError/,
  ],
  "moves that take no locks": [
    "node/tree/links.ts",
    "() => this.#locks[mode](key, inner)",
    "inner",
    /two moves crossed/,
  ],
  "a buffer that is not given back": [
    "node/files/immutable/download.ts",
    "buffers.give(block);\n        throw error;",
    "throw error;",
    /a buffer was never given back/,
  ],
};

for (const [name, [path, sound, faulty, failure]] of Object.entries(FAULTS)) {
  Deno.test(`with ${name}, a seed fails and is named`, async () => {
    await using scratch = new Scratch();
    const original = pathToFileURL(join(ROOT, path));
    const source = await Deno.readTextFile(original);
    assert(source.includes(sound));
    const relocated = source.replace(sound, faulty).replace(
      /from "(\..*)"/g,
      (_, path) => `from "${new URL(path, original)}"`,
    );
    await Deno.writeTextFile(scratch.path("faulty.ts"), relocated);
    const imports = { [original.href]: "./faulty.ts" };
    await Deno.writeTextFile(scratch.path("imports.json"), JSON.stringify({ imports }));

    const deno = [
      Deno.execPath(),
      "run",
      "-A",
      "--no-check",
      `--import-map=${scratch.path("imports.json")}`,
    ];
    const { code, stderr } = await run(
      [...deno, "tests/simulation/main.ts", "--count=300", `--until=${failure.source}`],
      { cwd: ROOT, timeout: 300_000 },
    );
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`seed \\d+ failed.*\\n .*(${failure.source})`));
  });
}
