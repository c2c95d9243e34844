import * as fc from "fast-check";
import { deepStrictEqual, equal, match, ok } from "node:assert/strict";
import { TahoeError } from "../../base/errors.ts";
import { Latencies } from "../../node/stats/latencies.ts";
import { formatMetrics, gauge, Histogram, histogram } from "../../node/stats/metrics.ts";
import { configLines, gridGraphs, valueLines } from "../../node/stats/munin.ts";
import { ProcessMonitor } from "../../node/stats/process_monitor.ts";
import { formatReports, parseReports } from "../../node/stats/reports.ts";
import { Statistics } from "../../node/stats/statistics.ts";
import { ManualClock } from "../support/manual_clock.ts";

const SEEDED = { seed: 6, numRuns: 200 };
const TUB_ID = "a".repeat(32);
const ODD_TEXT = fc.string({ unit: fc.constantFrom(...'a "\\\n\r#{}\0\u2028é') });

Deno.test("a percentile waits for enough samples, and only the last 1000 count", () => {
  const latencies = new Latencies();
  deepStrictEqual(latencies.figures("x"), {});
  const firstKnown = {};
  for (let count = 1; count <= 2000; count++) {
    latencies.add(count);
    for (const [name, value] of Object.entries(latencies.figures("x"))) {
      if (value !== null) firstKnown[name.slice(2).replace("_percentile", "")] ??= count;
    }
  }
  // deno-fmt-ignore
  deepStrictEqual(firstKnown, { samplesize: 1, mean: 2, "10_0": 10, "50_0": 10, "90_0": 10,
    "95_0": 20, "01_0": 100, "99_0": 100, "99_9": 1000 });
  const figures = latencies.figures("x");
  deepStrictEqual(
    ["samplesize", "mean", "01_0_percentile", "99_9_percentile"].map((n) => figures[`x.${n}`]),
    [1000, 1500.5, 1011, 2000],
  );
});

Deno.test("the monitor averages the processor and notices a late timer, with one timer", () => {
  const clock = new ManualClock();
  const start = clock.now();
  let stall = 0;
  const stalling = {
    now: () => clock.now(),
    monotonic: () => clock.now() + stall,
    after: (time, action) => clock.after(time, action),
  };
  const cpuSeconds = () => Math.min(clock.now() - start, 60_000) / 2000;
  const monitor = new ProcessMonitor(stalling, { cpuSeconds, residentBytes: () => 0 });
  ok(!("cpu_monitor.1min_avg" in monitor.stats()));
  clock.advance(60_000);
  equal(monitor.stats()["cpu_monitor.1min_avg"], 0.5);
  clock.advance(240_000);
  equal(monitor.stats()["cpu_monitor.1min_avg"], 0);
  equal(monitor.stats()["cpu_monitor.5min_avg"], 0.1);
  stall = 3000;
  clock.advance(1000);
  equal(monitor.stats()["load_monitor.max_load"], 3);
  equal(monitor.stats()["load_monitor.avg_load"], 0.05);
  clock.advance(900_000);
  equal(monitor.stats()["load_monitor.max_load"], 0);
  equal(monitor.stats()["cpu_monitor.15min_avg"], 0);
  equal(clock.pendingTimers, 1);
  monitor[Symbol.dispose]();
  equal(clock.pendingTimers, 0);
});

Deno.test("a source that fails hides no other", async () => {
  const lines = [];
  const statistics = new Statistics((_, line) => lines.push(line));
  statistics.add({ stats: () => Promise.reject(new Error("the disk is gone")) });
  statistics.add({ counters: () => ({ b: 2 }), stats: () => ({ a: 1 }) });
  deepStrictEqual(await statistics.snapshot(), { counters: { b: 2 }, stats: { a: 1 } });
  match(lines.join(), /the disk is gone/);
});

Deno.test("a histogram's buckets are cumulative and include their bound", () => {
  const durations = new Histogram();
  for (const seconds of [0.001, 1, 1e6]) durations.add(seconds);
  const text = formatMetrics([histogram("x_seconds", "X.", [[{}, durations]])]);
  for (const line of ['"0.001"} 1', '"0.25"} 1', '"1"} 2', '"600"} 2', '"+Inf"} 3', "count 3"]) {
    ok(text.includes(`${line}\n`), line);
  }
});

Deno.test("a nickname stays one label, in metrics and for Munin", async () => {
  await fc.assert(
    fc.property(ODD_TEXT, (nickname) => {
      const [, , ...lines] = formatMetrics([gauge("x", "X.", [[{ nickname }, 1]])]).split("\n");
      match(lines.join("\n"), /^tahoe_x\{nickname="([^"\\\p{Cc}]|\\["\\n])*"\} 1\n$/u);
      const report = { timestamp: 0, nickname, stats: { counters: {}, stats: {} } };
      for (const line of configLines("t", gridGraphs(new Map([[TUB_ID, report]]), 0))) {
        match(line, /^[^#\\\p{Cc}]+$/u);
      }
    }),
    SEEDED,
  );
  const text = formatMetrics([gauge("x", "X.", [[{ nickname: "pb://a@b/swissnum" }, 1]])]);
  ok(!text.includes("swissnum"));
});

Deno.test("Munin gets a gap, and not stale figures, for a quiet node", () => {
  const stats = { counters: {}, stats: { "node.uptime": 77 } };
  const reports = new Map([[TUB_ID, { timestamp: 1000, nickname: "n", stats }]]);
  const at = (now) => valueLines("t", gridGraphs(reports, now)).join("\n");
  match(at(1100), /quiet.value 0[^]*value 77$/);
  match(at(2000), /quiet.value 1[^]*value U$/);
});

Deno.test("any stats.json is refused clearly, or read into what can be written again", async () => {
  const table = fc.oneof(
    fc.dictionary(fc.string(), fc.oneof(fc.double(), fc.jsonValue())),
    fc.jsonValue(),
  );
  const report = fc.record({
    timestamp: fc.oneof(fc.nat(), fc.double()),
    nickname: ODD_TEXT,
    stats: fc.record({ counters: table, stats: table }),
  });
  const file = fc.oneof(
    report.map((one) => JSON.stringify({ [TUB_ID]: one })),
    fc.json(),
    fc.string(),
  );
  let read = 0;
  await fc.assert(
    fc.property(file, (text) => {
      let reports;
      try {
        reports = parseReports(text);
      } catch (error) {
        return error instanceof TahoeError && error.kind === "malformed";
      }
      read += reports.size;
      deepStrictEqual(parseReports(formatReports(reports)), reports);
    }),
    SEEDED,
  );
  ok(read > 5);
});
