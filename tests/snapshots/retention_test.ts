import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parsePeriod } from "../../base/period.ts";
import { chooseSnapshot } from "../../node/backup/archives.ts";
import { endOfDate, snapshotNameAt, timeOfSnapshotName } from "../../node/backup/dates.ts";
import { applyRules } from "../../node/backup/retention.ts";
import { DAY } from "./support.ts";

const NOW = Date.parse("2026-06-01T00:00:00Z");
const SEEDED = { seed: 16, numRuns: 300 };

function archivesOf(times: (string | number)[], latest = times.length - 1) {
  const snapshots = times.map((one, i) => {
    const time = typeof one === "string" ? Date.parse(`${one}Z`) : one;
    return { name: snapshotNameAt(time), time, cap: `cap${i}` };
  });
  return { snapshots, latest: snapshots[latest] };
}

const reasonsOf = (times, rules, latest?) =>
  applyRules(archivesOf(times, latest), rules, NOW).map(({ reasons }) => reasons.join());

Deno.test("a rule keeps the newest of each span of the UTC calendar that has one", () => {
  const times = [
    "2024-12-31T23:59:59",
    "2025-01-01T00:00:00",
    "2025-12-28T23:59:59", // A Sunday.
    "2025-12-29T00:00:00",
    "2026-01-04T23:59:59", // The same week, in another year.
    "2026-03-02T00:00:00",
    "2026-03-02T23:59:59",
  ];
  const kept = (rules) => reasonsOf(times, rules).flatMap((reasons, i) => reasons ? i : []);
  assert.deepEqual(kept({ last: 2 }), [5, 6]);
  assert.deepEqual(kept({ daily: 3 }), [3, 4, 6]);
  assert.deepEqual(kept({ weekly: 3 }), [2, 4, 6]);
  assert.deepEqual(kept({ monthly: 4 }), [1, 3, 4, 6]);
  assert.deepEqual(kept({ yearly: 3 }), [0, 3, 6]);
  assert.deepEqual(reasonsOf(times, { last: 1, yearly: 2 }).slice(3), [
    "yearly",
    "",
    "",
    "last,yearly",
  ]);
});

Deno.test("a rule that has not reached its count keeps the oldest too", () => {
  const times = ["2026-03-02T01:00:00", "2026-03-02T02:00:00", "2026-03-02T03:00:00"];
  assert.deepEqual(reasonsOf(times, { daily: 2 }), ["oldest", "", "daily"]);
  assert.deepEqual(reasonsOf(times, { daily: 1 }), ["", "", "daily"]);
});

Deno.test("a period counts back from the newest snapshot, and not from now", () => {
  const times = ["2025-02-28T12:00:00", "2025-02-28T12:00:01", "2025-03-31T12:00:00"];
  assert.deepEqual(reasonsOf(times, { within: parsePeriod("1m") }), ["", "within", "within"]);
  assert.deepEqual(reasonsOf(times, { within: parsePeriod("4w3d1h") }), Array(3).fill("within"));
  assert.deepEqual(
    reasonsOf(times, { within: parsePeriod("9999y99999m") }),
    Array(3).fill("within"),
  );
});

Deno.test("a snapshot from the future stays, and stands in for no other", () => {
  const times = [
    "2026-01-01T00:00:00",
    "2026-05-30T00:00:00",
    "2026-05-31T00:00:00",
    "2036-01-01T00:00:00",
  ];
  assert.deepEqual(reasonsOf(times, { last: 1 }), ["", "", "last", "future"]);
  assert.deepEqual(reasonsOf(times, { within: parsePeriod("7d") }), [
    "",
    "within",
    "within",
    "future",
  ]);
  assert.deepEqual(reasonsOf(times.slice(3), { last: 1 }), ["future"]);
});

Deno.test("what Latest points to stays, and rules that keep nothing are refused", () => {
  assert.deepEqual(reasonsOf([0, DAY, 2 * DAY], { last: 1 }, 0), ["latest", "", "last"]);
  for (const rules of [{}, { last: 0, daily: 0 }, { within: parsePeriod("0d") }]) {
    assert.throws(() => reasonsOf([0], rules), { kind: "usage" });
  }
});

Deno.test("a run that was cut short at any point is finished with the same result", async () => {
  const count = fc.nat(4);
  const rules = fc.record({
    last: count,
    daily: count,
    weekly: count,
    monthly: count,
    yearly: count,
    within: fc.record({ years: fc.constant(0), months: count, days: count, hours: count }),
  }, { requiredKeys: [] }).map((rules) => ({ ...rules, daily: rules.daily || 1 }));
  const hours = fc.uniqueArray(fc.oneof(fc.integer({ min: -48, max: 200 }), fc.nat(30_000)), {
    minLength: 1,
    maxLength: 40,
  });
  await fc.assert(
    fc.property(hours, rules, fc.array(fc.boolean(), { minLength: 40 }), (hours, rules, coins) => {
      const archives = archivesOf(hours.map((ago) => NOW - ago * 3_600_000).sort((a, b) => a - b));
      const keptOf = (snapshots) =>
        applyRules({ ...archives, snapshots }, rules, NOW)
          .flatMap(({ snapshot, reasons }) => reasons.length > 0 ? snapshot : []);
      const kept = keptOf(archives.snapshots);
      assert.equal(kept.at(-1), archives.snapshots.at(-1));
      const left = archives.snapshots.filter((one, i) => kept.includes(one) || coins[i]);
      assert.deepEqual(keptOf(left), kept);
    }),
    SEEDED,
  );
});

Deno.test("only a name that a backup could have written is a snapshot's", async () => {
  assert.equal(timeOfSnapshotName("2024-02-29_23:59:59Z"), Date.UTC(2024, 1, 29, 23, 59, 59));
  for (
    const name of [
      "2025-02-29_00:00:00Z",
      "2025-01-01_24:00:00Z",
      "2025-01-01T00:00:00Z",
      "2025-01-01_00:00:00Z.bak",
      "2025-01-01_00:00:00Z\n",
      "2025-01-01",
    ]
  ) assert.equal(timeOfSnapshotName(name), undefined, name);
  await fc.assert(
    fc.property(
      fc.stringMatching(
        /^\d{4}-[01]\d(-[0-3]\d([T_ ][0-2]\d:\d\d(:\d\d)?(Z|[+-][0-2]\d:?\d\d)?)?)?$/,
      ),
      (text) => {
        for (const time of [timeOfSnapshotName(text), endOfDate(text)]) {
          assert.ok(
            !Number.isNaN(time),
          );
        }
      },
    ),
    SEEDED,
  );
});

Deno.test("a snapshot is chosen by Latest, by its exact name, or as the last one by a date", () => {
  const archives = archivesOf([
    "2026-02-28T23:59:59",
    "2026-03-01T00:00:00",
    "2026-03-01T18:00:30",
    "2026-03-05T00:00:00",
  ], 2);
  const chosen = (wanted?) => archives.snapshots.indexOf(chooseSnapshot(archives, wanted));
  const expected = {
    "Latest": 2,
    "latest": 2,
    "2026-03-01_00:00:00Z": 1,
    "2026-02": 0,
    "2026-12": 3,
    "2026-02-28": 0,
    "2026-03-04": 2,
    "2026-03-01T18:00": 2,
    "2026-03-01 18:00:29": 1,
    "2026-03-01T18:00+01:00": 1,
    "2026-03-01T13:00-0500": 2,
  };
  for (const [wanted, index] of Object.entries(expected)) {
    assert.equal(chosen(wanted), index, wanted);
  }
  assert.equal(chooseSnapshot({ ...archives, latest: undefined }), archives.snapshots[3]);
  for (const wanted of ["2026-01-31", "2026-03-01_00:00:01Z"]) {
    assert.throws(() => chosen(wanted), { kind: "not-found" });
  }
  for (const wanted of ["", "yesterday", "2026-02-30", "2026-13"]) {
    assert.throws(() => chosen(wanted), { kind: "usage" });
  }
});
