import assert from "node:assert/strict";
import * as fc from "fast-check";
import { toBase32 } from "../../core/base32.ts";
import { ledgerFileAt } from "../../node/files/ledger/file.ts";
import { Ledger, MAX_ROWS } from "../../node/files/ledger/ledger.ts";
import { noteAcknowledged } from "../../node/files/ledger/versions.ts";
import { seededBytes } from "../support/bytes.ts";
import { Scratch } from "../support/executable.ts";

const indexOf = (n) => toBase32(seededBytes(n, 16));
const version = (n) => ({ acknowledged: n, tried: n });
const DEBT = { cap: "URI:x", isThin: true, margin: 0, at: 1, enablerSeed: "ab".repeat(32) };
const fileOf = (text) => ({ name: "ledger", read: () => Promise.resolve(text) });

Deno.test("rows survive a restart, the file stays small, and a paid debt leaves no secret", async () => {
  await using scratch = new Scratch();
  const path = scratch.path("ledger");
  const ledger = await Ledger.open(ledgerFileAt(path));
  await ledger.sync();
  await assert.rejects(Deno.stat(path), Deno.errors.NotFound);
  ledger.debts.set(indexOf(0), DEBT);
  for (let n = 1; n <= 3000; n++) {
    ledger.versions.set(indexOf(n % 3), version(n));
    await ledger.flush();
  }
  assert(Deno.readTextFileSync(path).split("\n").length < 1100);
  assert.equal(Deno.statSync(path).mode & 0o777, 0o600);
  const again = await Ledger.open(ledgerFileAt(path));
  assert.deepEqual([again.versions.rows, again.debts.rows], [
    ledger.versions.rows,
    ledger.debts.rows,
  ]);
  again.debts.set(indexOf(0), undefined);
  await again.compact();
  assert(!Deno.readTextFileSync(path).includes(DEBT.enablerSeed));
});

Deno.test("a full table forgets its oldest row, but not the version of a file with a debt", () => {
  const ledger = new Ledger();
  for (let n = 0; n < MAX_ROWS; n++) ledger.versions.set(`${n}`, version(2));
  ledger.debts.set("0", DEBT);
  noteAcknowledged(ledger, new Uint8Array(16), { sequenceNumber: 2, rootHash: new Uint8Array(32) });
  const { rows } = ledger.versions;
  assert.deepEqual([rows.size, rows.has("0"), rows.has("1")], [MAX_ROWS, true, false]);
});

Deno.test("a damaged line costs only itself, and a damaged heading stops the start", async () => {
  const good = JSON.stringify(["versions", indexOf(1), version(7)]);
  const rows = fc.tuple(
    fc.constantFrom("versions", "debts", "damage", "constructor"),
    fc.constantFrom(indexOf(2), "x", [indexOf(2)]),
    fc.jsonValue({ maxDepth: 2 }),
  );
  const lines = fc.oneof(fc.string(), rows.map((row) => JSON.stringify(row)));
  const property = fc.asyncProperty(lines, fc.nat(), async (line, cut) => {
    const text = ['{"version":1}', line, line.slice(0, cut % 60), good].join("\n");
    const { versions, debts, damage } = await Ledger.open(fileOf(text));
    assert.deepEqual([[...versions.rows], debts.rows.size], [[[indexOf(1), version(7)]], 0]);
    for (const row of damage.rows.values()) assert(Object.values(row).every((v) => v.at));
  });
  await fc.assert(property, { seed: 12, numRuns: 300 });
  await assert.rejects(Ledger.open(fileOf(`{"version":2}\n${good}`)), {
    message: /later release/,
    hint: /remove it/,
  });
});
