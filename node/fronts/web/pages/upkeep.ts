// /upkeep: how the files that this gateway looks after are doing.

import type { Assessment, EndangeredFile } from "../../../upkeep/assessment/assessment.ts";
import type { Assessor } from "../../../upkeep/assessment/assessor.ts";
import type { Report } from "../../../upkeep/journal.ts";
import { problemsOf } from "../../../upkeep/statistics.ts";
import type { Upkeep } from "../../../upkeep/upkeep.ts";
import { textResponse } from "../http/errors.ts";
import { jsonResponse } from "../http/responses.ts";
import { counted, formatAgo, formatCount, formatTime, UNKNOWN } from "./format.ts";
import { type Content, html, page } from "./layout.ts";
import { badge, card, type Column, facts, heading, notice, table, tiles } from "./parts.ts";

const FRAME = { title: "Upkeep", section: "Upkeep" };
const REFRESH_SECONDS = 10;

const NOTICES = {
  "damaged": ["bad", "Damaged:"],
  "at-risk": ["warn", "At risk:"],
  "unknown": ["warn", "Cannot tell:"],
  "safe": ["plain", "Note:"],
} as const;

const COLUMNS: readonly Column<EndangeredFile>[] = [
  { title: "Path", cell: ({ path }) => path === null ? UNKNOWN : html`<bdi>${path}</bdi>` },
  { title: "State", cell: ({ state }) => badge(state === "lost" ? "bad" : "warn", state) },
  { title: "Can lose", cell: ({ servers }) => servers < 0 ? UNKNOWN : counted(servers, "server") },
  { title: "Storage index", cell: ({ storageIndex }) => html`<code>${storageIndex}</code>` },
];

export async function upkeepAnswer(
  { upkeep, assessor }: { readonly upkeep?: Upkeep; readonly assessor?: Assessor },
  isJson: boolean,
): Promise<Response> {
  if (!upkeep || !assessor) {
    if (isJson) return textResponse("this node runs no upkeep\n", 404);
    const how =
      "To have it renew leases and repair files, set enabled = true under [upkeep] in tahoe.cfg.";
    const body = [heading("Upkeep"), notice("plain", "This node runs no upkeep.", how)];
    return page({ ...FRAME, body });
  }
  const assessment = await assessor.assess();
  const { phase, status: { dueAt }, lastReport: last } = upkeep;
  const current = phase === "resting" ? undefined : upkeep.currentReport;
  if (isJson) {
    return jsonResponse({
      phase,
      verdict: assessment.verdict,
      roots: assessor.rootIndexes,
      "next-round": secondsOf(dueAt),
      "last-round": jsonOf(last),
      "current-round": jsonOf(current),
    });
  }
  const [now, problems] = [1000 * assessment.answeredAt, problemsOf(upkeep, assessment)];
  const body = [
    heading("Upkeep", "With the servers that answer now, and all that has been found so far."),
    figures(assessment),
    card(
      "Rounds",
      facts(
        ["Now", phase],
        ["Checked so far", current && tallyOf(current)],
        ["Last finished", formatAgo(last?.finishedAt, now)],
        ["Repaired then", last && counted(last.repaired, "file")],
        ["Corrupt shares on servers", last && formatCount(upkeep.corruptShares)],
        ["Next", dueAt && formatTime(dueAt)],
      ),
    ),
    card(
      "Nearest to loss",
      table(COLUMNS, assessment.nearest.filter(({ state }) => state !== "healthy"), {
        stacks: true,
        empty: "No file was found degraded or lost.",
      }),
    ),
    problems.length > 0 && card("Problems", problems.map((text) => html`<p>${text}</p>`)),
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

function figures({ files: { healthy, degraded, lost }, canLose, concerns }: Assessment): Content {
  const { servers, zones } = canLose;
  return [
    concerns.map(({ verdict, text, step }) =>
      notice(NOTICES[verdict][0], `${NOTICES[verdict][1]} ${text}.`, step?.replaceAll("`", ""))
    ),
    tiles(
      ["Healthy", formatCount(healthy)],
      ["Degraded", formatCount(degraded)],
      ["Lost", formatCount(lost)],
      [
        lost > 0 ? "The others can lose" : "The worst file can lose",
        servers === null ? UNKNOWN : counted(servers, "server"),
        zones !== null && `or ${counted(zones, "zone")}`,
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
