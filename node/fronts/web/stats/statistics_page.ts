import type { Figures, Snapshot } from "../../../stats/statistics.ts";
import { STORE_OPERATIONS } from "../../../storage/disk/observer.ts";
import { counted, formatCount, formatDuration, formatSize, UNKNOWN } from "../pages/format.ts";
import { type Html, html, page } from "../pages/layout.ts";
import {
  badge,
  card,
  type Column,
  facts,
  heading,
  table,
  type Tile,
  tiles,
} from "../pages/parts.ts";

export function statisticsPage(snapshot: Snapshot): Response {
  const { counters, stats } = snapshot;
  const traffic = (label: string, group: string, done: string): Tile => [
    label,
    formatSize(counters[`${group}.bytes_${done}`] ?? 0),
    counted(counters[`${group}.files_${done}`] ?? 0, "file"),
  ];
  const lead = html`
    Since this node started. Also as <a href="/statistics?t=json">JSON</a>,
    <a href="/statistics?t=openmetrics">OpenMetrics</a> and
    <a href="/metrics">Prometheus metrics</a>.
  `;
  const body = [
    heading("Statistics", lead),
    tiles(
      traffic("Uploaded", "uploader", "uploaded"),
      traffic("Downloaded", "downloader", "downloaded"),
      traffic("Mutable, published", "mutable", "published"),
      traffic("Mutable, retrieved", "mutable", "retrieved"),
    ),
    html`<div class="columns">${processCard(stats)}${diskCard(snapshot)}</div>`,
    "storage_server.allocated" in stats && operationsCard(snapshot),
    card(
      undefined,
      html`
        <details>
          <summary>Every figure</summary>
          <pre>${JSON.stringify(snapshot, null, 2)}</pre>
        </details>
      `,
    ),
  ];
  return page({ title: "Statistics", section: "Statistics", body });
}

function processCard(stats: Figures): Html {
  const shares = [1, 5, 15].map((minutes) => stats[`cpu_monitor.${minutes}min_avg`])
    .map((share) => typeof share === "number" ? `${(100 * share).toFixed(1)}%` : UNKNOWN);
  return card(
    "Process",
    facts(
      ["Running for", formatSeconds(stats["node.uptime"])],
      ["Processor time", formatSeconds(stats["cpu_monitor.total"])],
      ["Over 1, 5 and 15 minutes", shares.join(" / ")],
      ["Timers late by, on average", formatSeconds(stats["load_monitor.avg_load"])],
      ["Timers late by, at most", formatSeconds(stats["load_monitor.max_load"])],
    ),
  );
}

function diskCard({ counters, stats }: Snapshot): Html | false {
  const stat = (name: string): number | undefined => stats[`storage_server.${name}`] ?? undefined;
  const buckets = stat("total_bucket_count");
  return stat("allocated") !== undefined && card(
    "Storage",
    facts(
      [
        "New shares",
        stat("accepting_immutable_shares") ? badge("good", "accepted") : badge("warn", "refused"),
      ],
      ["Available", `${formatSize(stat("disk_avail"))} of ${formatSize(stat("disk_total"))}`],
      ["Reserved", formatSize(stat("reserved_space"))],
      ["Being uploaded", formatSize(stat("allocated"))],
      ["Added", formatSize(counters["storage_server.bytes_added"] ?? 0)],
      ["Files with shares here", buckets === undefined ? "not counted yet" : formatCount(buckets)],
    ),
  );
}

function operationsCard({ counters, stats }: Snapshot): Html {
  const latency = (title: string, name: string, meaning?: string): Column<string> => ({
    title,
    meaning,
    isNumber: true,
    cell: (operation) => formatSeconds(stats[`storage_server.latencies.${operation}.${name}`]),
  });
  const count = (operation: string): string =>
    formatCount(counters[`storage_server.${operation}`] ?? 0);
  const columns: Column<string>[] = [
    { title: "Operation", cell: (operation) => operation },
    { title: "Count", isNumber: true, cell: count },
    latency("Mean", "mean", "Of the last 1,000, without the time on the network."),
    latency("Median", "50_0_percentile", "Shown from 10 operations on."),
    latency("99%", "99_0_percentile", "99 in 100 were faster. Shown from 100 operations on."),
    latency("99.9%", "99_9_percentile", "Shown from 1,000 operations on."),
  ];
  return card("Storage operations", table(columns, STORE_OPERATIONS));
}

function formatSeconds(seconds: number | null | undefined): string {
  return formatDuration((seconds ?? NaN) * 1000);
}
