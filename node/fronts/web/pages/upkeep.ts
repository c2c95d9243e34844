// /upkeep: how the files that this gateway looks after are doing.

import type { Finding, Report } from "../../../upkeep/journal.ts";
import type { Upkeep } from "../../../upkeep/upkeep.ts";
import { textResponse } from "../http/errors.ts";
import { jsonResponse } from "../http/responses.ts";
import { counted, formatAgo, formatCount, formatTime, UNKNOWN } from "./format.ts";
import { type Content, html, page } from "./layout.ts";
import { badge, card, type Column, facts, heading, notice, table, tiles } from "./parts.ts";

const FRAME = { title: "Upkeep", section: "Upkeep" };
const REFRESH_SECONDS = 10;

const COLUMNS: readonly Column<Finding>[] = [
  { title: "Path", cell: ({ path }) => html`<bdi>${path}</bdi>` },
  { title: "State", cell: ({ state }) => badge(state === "lost" ? "bad" : "warn", state) },
  { title: "Can lose", cell: ({ margin }) => margin < 0 ? UNKNOWN : counted(margin, "server") },
  { title: "Storage index", cell: ({ index }) => html`<code>${index}</code>` },
];

export function upkeepAnswer(upkeep: Upkeep | undefined, isJson: boolean, now: number): Response {
  if (!upkeep) {
    if (isJson) return textResponse("this node runs no upkeep\n", 404);
    const how =
      "To have it renew leases and repair files, set enabled = true under [upkeep] in tahoe.cfg.";
    const body = [heading("Upkeep"), notice("plain", "This node runs no upkeep.", how)];
    return page({ ...FRAME, body });
  }
  const { phase, status: { dueAt }, lastReport: last } = upkeep;
  const current = phase === "resting" ? undefined : upkeep.currentReport;
  if (isJson) {
    return jsonResponse({
      phase,
      "next-round": secondsOf(dueAt),
      "last-round": jsonOf(last),
      "current-round": jsonOf(current),
    });
  }
  const shown = last ?? current;
  const body = [
    heading("Upkeep", last ? "As the last round left them." : "The first round has not finished."),
    shown && figures(shown),
    card(
      "Rounds",
      facts(
        ["Now", phase],
        ["Checked so far", current && tallyOf(current)],
        ["Last finished", formatAgo(last?.finishedAt, now)],
        ["Repaired then", last && counted(last.repaired, "file")],
        ["Corrupt shares on servers", last && formatCount(last.corruptShares)],
        ["Next", dueAt && formatTime(dueAt)],
      ),
    ),
    shown && [
      card(
        "Nearest to loss",
        table(COLUMNS, shown.unhealthy, {
          stacks: true,
          empty: "No file was found degraded or lost.",
        }),
      ),
      shown.problems.length > 0 &&
      card("Problems", shown.problems.map((text) => html`<p>${text}</p>`)),
    ],
  ];
  return page({ ...FRAME, body, refresh: current && REFRESH_SECONDS });
}

function tallyOf({ healthy, degraded, lost }: Report): string {
  return [
    counted(healthy + degraded + lost, "file"),
    degraded > 0 && `${formatCount(degraded)} degraded`,
    lost > 0 && `${formatCount(lost)} lost`,
  ].filter(Boolean).join(", ");
}

function figures({ healthy, degraded, lost, worstMargin, problems }: Report): Content {
  return [
    lost > 0 &&
    notice(
      "bad",
      `${counted(lost, "file")} cannot be read.`,
      "Bring back any server that is away.",
    ),
    problems.length > 0 &&
    notice("warn", "Some work was not done.", "The counts leave out what could not be reached."),
    tiles(
      ["Healthy", formatCount(healthy)],
      ["Degraded", formatCount(degraded)],
      ["Lost", formatCount(lost)],
      [
        lost > 0 ? "The others can lose" : "The worst file can lose",
        worstMargin === undefined ? UNKNOWN : counted(worstMargin, "server"),
      ],
    ),
  ];
}

function jsonOf(report: Report | undefined): unknown {
  if (!report) return null;
  const { healthy, degraded, lost, repaired, problems } = report;
  return {
    started: secondsOf(report.startedAt),
    finished: secondsOf(report.finishedAt),
    healthy,
    degraded,
    lost,
    repaired,
    "corrupt-shares": report.corruptShares,
    "worst-margin": report.worstMargin ?? null,
    unhealthy: report.unhealthy.map(({ path, state, margin, index }) => (
      { path, state, margin, "storage-index": index }
    )),
    problems,
  };
}

function secondsOf(milliseconds: number | undefined): number | null {
  return milliseconds === undefined ? null : milliseconds / 1000;
}
