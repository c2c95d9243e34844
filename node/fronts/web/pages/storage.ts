// /storage: this server's space, and what the census found in it.

import type { StorageConfig } from "../../../../config/node_config.ts";
import { type Clock, settlesWithin } from "../../../../base/clock.ts";
import type { Statistics } from "../../../stats/statistics.ts";
import { readAdvisory } from "../../../storage/disk/damage/advisories.ts";
import { type Census, type CensusTotals, LEASE_DAYS } from "../../../storage/disk/crawl/census.ts";
import { datedFiles } from "../../../storage/disk/damage/dated_files.ts";
import type { Expiry } from "../../../storage/disk/crawl/expiry.ts";
import type { DiskStore } from "../../../storage/disk/store.ts";
import type { Scrub } from "../../../upkeep/scrub/scrub.ts";
import { textResponse } from "../http/errors.ts";
import { jsonResponse } from "../http/responses.ts";
import { storageJson } from "../storage_json.ts";
import { counted, formatAgo, formatCount, formatDuration, formatSize, UNKNOWN } from "./format.ts";
import { type Content, type Html, html, page } from "./layout.ts";
import { card, facts, heading, meter, notice, table, tiles } from "./parts.ts";
import {
  advisoryCard,
  expiryCard,
  markedCard,
  MAX_FILES_SHOWN,
  quarantineCard,
  scrubCard,
} from "./storage_care.ts";

/** Enough for a small server to be counted afresh. A large one shows its last count. */
const COUNT_WAIT_MILLISECONDS = 200;
/** The page reloads itself until a count as short as this has ended. */
const SHORT_COUNT_MILLISECONDS = 30_000;
const REFRESH_SECONDS = 2;
const AGE_BANDS = [0, 1, 7, 14, 21, 28, LEASE_DAYS];
const FRAME = { title: "Storage", section: "Storage" };

export interface StorageParts {
  readonly store: DiskStore;
  readonly census: Census;
  readonly expiry: Expiry;
  readonly scrub?: Scrub;
}

/** A node that stores no shares has only `statistics`. */
export interface StorageSources {
  readonly storageConfig?: StorageConfig;
  readonly storage?: StorageParts;
  readonly statistics: Statistics;
}

export async function storageAnswer(
  { storageConfig: config, storage, statistics }: StorageSources,
  isJson: boolean,
  clock: Clock,
): Promise<Response> {
  if (!config || !storage) {
    if (isJson) return textResponse("this node runs no storage server\n", 404);
    const how = "To offer space to the grid, set enabled = true under [storage] in tahoe.cfg.";
    const body = [heading("Storage"), notice("plain", "This node stores no shares.", how)];
    return page({ ...FRAME, body });
  }
  const { store: { tree, marks }, census, expiry, scrub } = storage;
  await settlesWithin(clock, COUNT_WAIT_MILLISECONDS, census.refresh());
  const [{ stats }, now] = [await statistics.snapshot(), clock.now()];
  const figures = Object.fromEntries(
    Object.entries(stats).filter(([name]) => name.startsWith("storage_server.")),
  );
  // The page matters most when the disk is failing.
  const quarantined = await datedFiles(tree, "quarantine").catch(() => []);
  const marked = await marks.all();
  const reports = await datedFiles(tree, "corruption-advisories").catch(() => []);
  if (isJson) {
    return jsonResponse({
      ...storageJson(figures, census, expiry.config, now),
      scrub: scrub
        ? { last: scrub.crawler.state.last, current: scrub.crawler.state.current }
        : null,
      "marked-shares": marked.length,
      "quarantined-shares": quarantined.length,
      "corruption-advisories": reports.length,
    });
  }
  const advisories = await Promise.all(
    reports.slice(0, MAX_FILES_SHOWN).map((report) => readAdvisory(tree.disk, report)),
  );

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
          ["Size limit", config.sizeLimit !== undefined && formatSize(config.sizeLimit)],
          [
            "Used of the limit",
            tree.usage && (tree.usage.isCounted ? formatSize(tree.usage.bytes) : "being counted"),
          ],
          ["Being uploaded", formatSize(figure("allocated"))],
          ["Directory", html`<code>${config.directory}</code>`],
        ),
      ),
      totals && card("Shares", kindTable(totals)),
    ]}</div>`,
    totals && card("Leases", leaseAges(totals)),
    html`<div class="columns">${[expiryCard(expiry, totals), scrubCard(scrub, now)]}</div>`,
    markedCard(marked),
    quarantineCard(quarantined),
    advisoryCard(reports.length, advisories),
  ];
  return page({ ...FRAME, body, refresh: endsSoon(census) ? REFRESH_SECONDS : undefined });
}

function endsSoon({ state: { last }, status: { progress } }: Census): boolean {
  return progress !== undefined && last !== undefined &&
    last.finishedAt - last.startedAt < SHORT_COUNT_MILLISECONDS;
}

function verdictOf({ readonly }: StorageConfig, available?: number): Html {
  if (available === undefined) return notice("bad", "The disk does not answer.");
  if (readonly) return notice("warn", "Read-only.", "It serves its shares, and takes no new ones.");
  if (available > 0) return notice("good", "Taking new shares.");
  return notice(
    "bad",
    "Full.",
    "Free some space, or change [storage] reserved_space or sizelimit.",
  );
}

function progressOf({ state: { last }, status: { progress } }: Census, now: number): Content {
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
