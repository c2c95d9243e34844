// /storage: this server's space, and what the census found in it.

import type { StorageConfig } from "../../../config/node_config.ts";
import { type Clock, settlesWithin } from "../../../core/clock.ts";
import type { Statistics } from "../../stats/statistics.ts";
import { type Census, type CensusTotals, LEASE_DAYS } from "../../storage/disk/census.ts";
import { textResponse } from "../errors.ts";
import { jsonResponse } from "../responses.ts";
import { storageJson } from "../storage_json.ts";
import { counted, formatAgo, formatCount, formatDuration, formatSize, UNKNOWN } from "./format.ts";
import { type Content, type Html, html, page } from "./layout.ts";
import { card, facts, heading, meter, notice, table, tiles } from "./parts.ts";

/** Enough for a small server to be counted afresh. A large one shows its last count. */
const COUNT_PATIENCE_MILLISECONDS = 200;
const AGE_BANDS = [0, 1, 7, 14, 21, 28, LEASE_DAYS];
const FRAME = { title: "Storage", section: "Storage" };

/** A node that stores no shares has only `statistics`. */
export interface StorageSources {
  readonly storageConfig?: StorageConfig;
  readonly census?: Census;
  readonly statistics: Statistics;
}

export async function storageAnswer(
  { storageConfig: config, census, statistics }: StorageSources,
  isJson: boolean,
  clock: Clock,
): Promise<Response> {
  if (!config || !census) {
    if (isJson) return textResponse("this node runs no storage server\n", 404);
    const how = "To offer space to the grid, set enabled = true under [storage] in tahoe.cfg.";
    const body = [heading("Storage"), notice("plain", "This node stores no shares.", how)];
    return page({ ...FRAME, body });
  }
  await settlesWithin(clock, COUNT_PATIENCE_MILLISECONDS, census.hurry());
  const [{ stats }, now] = [await statistics.snapshot(), clock.now()];
  const figures = Object.fromEntries(
    Object.entries(stats).filter(([name]) => name.startsWith("storage_server.")),
  );
  if (isJson) return jsonResponse(storageJson(figures, census, now));

  const figure = (name: string): number | undefined =>
    figures[`storage_server.${name}`] ?? undefined;
  const totals = census.state.last?.totals;
  const sum = (name: "shares" | "bytes"): number | undefined =>
    totals && totals.immutable[name] + totals.mutable[name];
  const count = (value?: number): string => value === undefined ? UNKNOWN : formatCount(value);
  const [used = 0, size = 0, available] = ["disk_used", "disk_total", "disk_avail"].map(figure);
  const body = [
    heading("Storage", progressOf(census, now)),
    verdictOf(config, available),
    totals && totals.damaged > 0 &&
    notice(
      "bad",
      `${counted(totals.damaged, "share file")} cannot be read.`,
      "The log has the paths.",
    ),
    tiles(
      ["Available", formatSize(available), "for new shares"],
      ["Stored", formatSize(sum("bytes")), "in shares"],
      ["Shares", count(sum("shares")), totals && `of ${counted(totals.buckets, "file")}`],
      ["Leases", count(totals?.leases)],
    ),
    html`<div class="columns">${[
      card(
        "Disk",
        meter("Space in use", used, size, available ? "plain" : "warn"),
        facts(
          ["Size", formatSize(figure("disk_total"))],
          ["In use", formatSize(figure("disk_used"))],
          ["Reserved", formatSize(config.reservedSpace)],
          ["Being uploaded", formatSize(figure("allocated"))],
          ["Directory", html`<code>${config.directory}</code>`],
        ),
      ),
      totals && card("Shares", kindTable(totals)),
    ]}</div>`,
    totals && card("Leases", leaseAges(totals)),
  ];
  return page({ ...FRAME, body });
}

function verdictOf({ readonly }: StorageConfig, available?: number): Html {
  if (available === undefined) return notice("bad", "The disk does not answer.");
  if (readonly) return notice("warn", "Read-only.", "It serves its shares, and takes no new ones.");
  if (available > 0) return notice("good", "Taking new shares.");
  return notice("bad", "Full.", "Free some space, or lower [storage] reserved_space.");
}

function progressOf({ state: { last }, progress }: Census, now: number): Content {
  const took = last && formatDuration(last.finishedAt - last.startedAt);
  return [
    last
      ? html`
        Counted ${formatAgo(last.finishedAt, now)}, in ${took}.
      `
      : "Not counted yet. ",
    last && last.failures > 0 &&
    `${counted(last.failures, "directory", "directories")} could not be read. `,
    progress !== undefined && `A new count is ${Math.floor(100 * progress)}% done.`,
  ];
}

function kindTable(totals: CensusTotals): Html {
  return table<"immutable" | "mutable">([
    { title: "Kind", cell: (kind) => kind },
    { title: "Files", isNumber: true, cell: (kind) => formatCount(totals[kind].buckets) },
    { title: "Shares", isNumber: true, cell: (kind) => formatCount(totals[kind].shares) },
    { title: "Size", isNumber: true, cell: (kind) => formatSize(totals[kind].bytes) },
  ], ["immutable", "mutable"]);
}

function leaseAges({ leases, leasesByAge, lapsed }: CensusTotals): Content {
  const bands = AGE_BANDS.map((from, at) => {
    const until = AGE_BANDS.at(at + 1);
    const count = leasesByAge.slice(from, until).reduce((sum, count) => sum + count, 0);
    const span = until ? `${from} to ${until - 1} days ago` : `${from} days or more: run out`;
    return { label: from === 0 ? "In the last day" : span, count, hasRunOut: !until };
  });
  const lapses = `No lease still runs on ${counted(lapsed.shares, "share")}`;
  return [
    table<typeof bands[number]>([
      { title: "Last renewed", cell: ({ label }) => label },
      { title: "Leases", isNumber: true, cell: ({ count }) => formatCount(count) },
      {
        title: "Part of all",
        cell: (band) => meter(band.label, band.count, leases, band.hasRunOut ? "warn" : "plain"),
      },
    ], bands),
    lapsed.shares > 0 && html`<p>${lapses} (${formatSize(lapsed.bytes)}).</p>`,
  ];
}
