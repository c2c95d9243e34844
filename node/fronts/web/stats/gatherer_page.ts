// The whole grid, as its gatherer knows it.

import { redact } from "../../../../core/redact.ts";
import type { GatheredNode } from "../../../stats/gatherer.ts";
import { counted, formatAgo, formatDuration, formatSize, serverLabel } from "../pages/format.ts";
import { html, type Navigation, page } from "../pages/layout.ts";
import { badge, card, type Column, heading, notice, table, tiles } from "../pages/parts.ts";

export const GATHERER_NAVIGATION: Navigation = [["Grid", "/"]];
const REFRESH_SECONDS = 60;

type Amount = (node: GatheredNode) => number | undefined;

const stat = (name: string): Amount => ({ stats }) => stats.stats[name] ?? undefined;
const total = (...names: string[]): Amount => ({ stats }) =>
  names.some((name) => name in stats.counters)
    ? names.reduce((sum, name) => sum + (stats.counters[name] ?? 0), 0)
    : undefined;

const AVAILABLE = stat("storage_server.disk_avail");
const DISK = stat("storage_server.disk_total");
const ADDED = total("storage_server.bytes_added");
const UPLOADED = total("uploader.bytes_uploaded", "mutable.bytes_published");
const DOWNLOADED = total("downloader.bytes_downloaded", "mutable.bytes_retrieved");

export function gathererPage(
  nickname: string,
  nodes: readonly GatheredNode[],
  now: number,
): Response {
  const quiet = nodes.filter((node) => node.isQuiet);
  const reporting = nodes.filter((node) => !node.isQuiet);
  const sum = (amount: Amount): string =>
    formatSize(reporting.reduce((bytes, node) => bytes + (amount(node) ?? 0), 0));
  const servers = reporting.filter((node) => AVAILABLE(node) !== undefined);
  const byName = (a: GatheredNode, b: GatheredNode): number => a.nickname.localeCompare(b.nickname);
  const title = nickname || "Stats gatherer";
  const body = [
    heading(title, html`The latest report of each node. Also as <a href="/?t=json">JSON</a>.`),
    quiet.length > 0 && notice(
      "bad",
      `${counted(quiet.length, "node has", "nodes have")} gone quiet.`,
      "Quiet nodes are listed first, and are left out of the totals.",
    ),
    tiles(
      ["Reporting", `${reporting.length} of ${nodes.length}`, counted(servers.length, "server")],
      ["Available", sum(AVAILABLE), `of ${sum(DISK)} of disk`],
      ["Uploaded", sum(UPLOADED), "since each node started"],
      ["Downloaded", sum(DOWNLOADED), "since each node started"],
    ),
    card(
      "Nodes",
      table(columnsAt(now), [...quiet.sort(byName), ...reporting.sort(byName)], {
        stacks: true,
        empty: "No node has reported yet. Copy stats_gatherer.furl into each node's directory.",
      }),
    ),
  ];
  return page({
    title,
    section: "Grid",
    navigation: GATHERER_NAVIGATION,
    body,
    refresh: REFRESH_SECONDS,
  });
}

function columnsAt(now: number): Column<GatheredNode>[] {
  const size = (title: string, amount: Amount, meaning: string): Column<GatheredNode> => ({
    title,
    meaning,
    isNumber: true,
    cell: (node) => formatSize(amount(node)),
  });
  return [
    { title: "Node", cell: (node) => serverLabel(node.tubId.slice(0, 8), redact(node.nickname)) },
    {
      title: "State",
      cell: ({ isQuiet }) => isQuiet ? badge("bad", "quiet") : badge("good", "reporting"),
      meaning: "A quiet node is disconnected, or has not answered the last three polls.",
    },
    { title: "Last report", cell: ({ timestamp }) => formatAgo(timestamp * 1000, now) },
    {
      title: "Running for",
      isNumber: true,
      cell: (node) => formatDuration((stat("node.uptime")(node) ?? NaN) * 1000),
    },
    size("Available", AVAILABLE, "Space for new shares. Servers on one disk each count all of it."),
    size("Added", ADDED, "Immutable shares that the server has taken since it started."),
    size("Uploaded", UPLOADED, "Files and directories stored through the node's gateway."),
    size("Downloaded", DOWNLOADED, "Files and directories read through it."),
  ];
}
