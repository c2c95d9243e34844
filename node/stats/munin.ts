// Statistics in the protocol of Munin's multigraph plugins.

import { STEERING } from "../../base/printable.ts";
import { redact } from "../../core/redact.ts";
import { QUIET_SECONDS, type Report } from "./reports.ts";
import type { Snapshot } from "./statistics.ts";

interface Field {
  readonly name: string;
  readonly label: string;
  /** Null is unknown for now, which Munin draws as a gap. */
  readonly value: number | null;
}

export interface Graph {
  readonly name: string;
  readonly title: string;
  readonly unit: string;
  /** Munin draws the rate at which a counter grows. */
  readonly table: keyof Snapshot;
  readonly fields: readonly Field[];
}

/** With the label of each figure, by its name. */
type Plan = Omit<Graph, "fields"> & { readonly figures: Readonly<Record<string, string>> };

const OPERATIONS = ["allocate", "write", "close", "get", "read", "readv", "writev", "add-lease"];
const byOperation = (nameOf: (operation: string) => string): Plan["figures"] =>
  Object.fromEntries(OPERATIONS.map((operation) => [nameOf(operation), operation]));

// deno-fmt-ignore
const PLANS: readonly Plan[] = [
  { name: "files", title: "files transferred", unit: "files per second", table: "counters",
    figures: { "uploader.files_uploaded": "uploaded", "downloader.files_downloaded": "downloaded",
      "mutable.files_published": "published", "mutable.files_retrieved": "retrieved" } },
  { name: "traffic", title: "traffic", unit: "bytes per second", table: "counters",
    figures: { "uploader.bytes_uploaded": "uploaded", "downloader.bytes_downloaded": "downloaded",
      "mutable.bytes_published": "published", "mutable.bytes_retrieved": "retrieved",
      "storage_server.bytes_added": "shares added" } },
  { name: "space", title: "disk space", unit: "bytes", table: "stats",
    figures: { "storage_server.disk_total": "total", "storage_server.disk_used": "used",
      "storage_server.disk_avail": "available", "storage_server.allocated": "being uploaded" } },
  { name: "buckets", title: "files with shares", unit: "files", table: "stats",
    figures: { "storage_server.total_bucket_count": "files" } },
  { name: "operations", title: "storage operations", unit: "operations per second",
    table: "counters", figures: byOperation((name) => `storage_server.${name}`) },
  { name: "latency", title: "storage latency, 90th percentile", unit: "seconds", table: "stats",
    figures: byOperation((name) => `storage_server.latencies.${name}.90_0_percentile`) },
  { name: "helper", title: "upload helper", unit: "files", table: "stats",
    figures: { "chk_upload_helper.active_uploads": "active" } },
  { name: "cpu", title: "processor use", unit: "cores", table: "stats",
    figures: { "cpu_monitor.5min_avg": "over 5 minutes" } },
  { name: "load", title: "timer delay", unit: "seconds", table: "stats",
    figures: { "load_monitor.avg_load": "average", "load_monitor.max_load": "most" } },
  { name: "uptime", title: "uptime", unit: "seconds", table: "stats",
    figures: { "node.uptime": "uptime" } },
];

/** A graph for each subject, with a line for each figure. */
export function nodeGraphs(snapshot: Snapshot): Graph[] {
  return PLANS.map(({ figures, ...plan }) => ({
    ...plan,
    fields: Object.entries(figures).filter(([figure]) => reports(snapshot, figure)).map((
      [figure, label],
    ) => ({ name: nameOf(label), label, value: snapshot[plan.table][figure] ?? null })),
  })).filter(({ fields }) => fields.length > 0);
}

/** A graph for each figure, with a line for each node. `now` is in seconds since the epoch. */
export function gridGraphs(byTubId: ReadonlyMap<string, Report>, now: number): Graph[] {
  const nodes = [...byTubId].sort(([a], [b]) => a < b ? -1 : 1)
    .map(([tubId, report]) => ({
      ...report,
      tubId,
      isQuiet: now - report.timestamp > QUIET_SECONDS,
    }));
  const quiet = nodes.filter((node) => node.isQuiet).length;
  const fields = [
    { name: "reporting", label: "reporting", value: nodes.length - quiet },
    { name: "quiet", label: "quiet", value: quiet },
  ];
  const graphs = PLANS.flatMap(({ figures, name, title, unit, table }) =>
    Object.entries(figures).map(([figure, label]) => ({
      name: `${name}_${nameOf(label)}`,
      title: `${title}: ${label}`,
      unit,
      table,
      fields: nodes.filter(({ stats }) => reports(stats, figure)).map((node) => ({
        name: `node_${node.tubId}`,
        label: `${node.nickname} (${node.tubId.slice(0, 8)})`,
        value: node.isQuiet ? null : node.stats[table][figure] ?? null,
      })),
    }))
  );
  return [
    { name: "nodes", title: "nodes", unit: "nodes", table: "stats", fields },
    ...graphs.filter(({ fields }) => fields.length > 0),
  ];
}

export function configLines(prefix: string, graphs: readonly Graph[]): string[] {
  return graphs.flatMap(({ name, title, unit, table, fields }) => [
    `multigraph ${prefix}_${name}`,
    `graph_title ${prefix === "tahoe" ? "Tahoe" : prefix} ${title}`,
    `graph_vlabel ${unit}`,
    `graph_args --base ${unit.startsWith("bytes") ? 1024 : 1000} --lower-limit 0`,
    "graph_category tahoe",
    ...fields.flatMap(({ name, label }) => [
      // To Munin these end a line, begin a comment or continue a line.
      `${name}.label ${redact(label).replace(STEERING, " ").replace(/[\p{Z}#\\]+/gu, " ").trim()}`,
      // With a minimum, the restart of a node is a gap and not a spike.
      `${name}.type ${table === "counters" ? "DERIVE" : "GAUGE"}`,
      `${name}.min 0`,
    ]),
  ]);
}

export function valueLines(prefix: string, graphs: readonly Graph[]): string[] {
  return graphs.flatMap(({ name, fields }) => [
    `multigraph ${prefix}_${name}`,
    ...fields.map(({ name, value }) => `${name}.value ${value ?? "U"}`),
  ]);
}

/** Figures come and go, but the set of lines must not: it follows from the services of a node. */
function reports({ stats }: Snapshot, figure: string): boolean {
  const [group] = figure.split(".");
  return !["storage_server", "chk_upload_helper", "load_monitor"].includes(group) ||
    Object.keys(stats).some((name) => name.startsWith(`${group}.`));
}

function nameOf(label: string): string {
  return label.replace(/\W/g, "_");
}
