// A download's events drawn against time: a lane for the reads, the segments and each server.

import type { DownloadRecord, Event } from "../../../transfers/download.ts";
import { formatDuration, formatSize } from "../pages/format.ts";
import { type Content, type Html, html } from "../pages/layout.ts";
import { lengthOf } from "./analysis.ts";
import { rowsOf } from "./rows.ts";
import type { Participants } from "./servers.ts";

const WIDTH = 1120;
const LEFT = 200;
const RIGHT = WIDTH - 30;
const AXIS_HEIGHT = 22;
const LANE_PADDING = 5;
/** A lane's rows share this height, from the least for one row to the most for many. */
const [MIN_BARS_HEIGHT, MAX_BARS_HEIGHT, ROW_HEIGHT] = [14, 56, 6];
const MAX_LABEL_LENGTH = 28;
const TICKS = 8;

interface Window {
  readonly title?: string;
  readonly from: number;
  readonly to: number;
}

interface Bar extends Event {
  readonly text: string;
  readonly isQuery?: boolean;
}

interface Lane {
  readonly label: string;
  readonly colour: string;
  readonly bars: readonly Bar[];
  /** The moments at which its data failed a check. */
  readonly faults: readonly number[];
}

export function timeline(record: DownloadRecord, servers: Participants, now: number): Content {
  const lanes = lanesOf(record, servers);
  return [
    windowsOf(record, now).map((window) => [
      window.title && html`<h3>${window.title}</h3>`,
      html`<div class="scroll">${chart(lanes, window, now)}</div>`,
    ]),
    html`
      <p class="legend">Time runs from the first read. An outline is a share query, and a solid bar a
        read, a segment or a block request; those in flight together are stacked. A faint bar was
        cancelled, a red one failed, and ✕ marks data that failed its check. Point at a bar for its
        figures.</p>
    `,
  ];
}

/** If events were left out, only the two stretches before and after them are drawn. */
function windowsOf({ segments, requests }: DownloadRecord, now: number): Window[] {
  const gaps = [segments.gap, requests.gap].filter((gap) => gap !== undefined);
  if (gaps.length === 0) return [{ from: 0, to: now }];
  const to = Math.min(...gaps.map(([before]) => before.start));
  const from = Math.max(...gaps.map(([, after]) => after.start));
  return [
    { title: `The first ${formatDuration(to)}`, from: 0, to },
    { title: `The last ${formatDuration(now - from)}`, from, to: now },
  ];
}

function lanesOf(record: DownloadRecord, participants: Participants): Lane[] {
  const reads = record.reads.items.map((e) => ({ ...e, text: `read of ${formatSize(e.length)}` }));
  const segments = record.segments.items.map((e) => ({ ...e, text: `segment ${e.segment}` }));
  const requests = [
    ...record.queries.items.map((e) => ({ ...e, text: "share query", isQuery: true })),
    ...record.requests.items.map((e) => (
      { ...e, text: `${formatSize(e.length)} of share ${e.shareNumber}` }
    )),
  ].sort((a, b) => a.start - b.start);
  return [
    { label: "Reads", colour: "muted", bars: reads, faults: [] },
    { label: "Segments", colour: "muted", bars: segments, faults: [] },
    ...participants.servers.map((server) => ({
      label: server.name,
      colour: participants.colourOf(server),
      bars: requests.filter((event) => event.server === server),
      faults: record.corruptions.items.filter((e) => e.server === server).map(({ at }) => at),
    })),
  ];
}

function chart(lanes: readonly Lane[], { from, to }: Window, now: number): Html {
  const span = Math.max(to - from, 0.001);
  const xOf = (time: number): number =>
    rounded(LEFT + (RIGHT - LEFT) * Math.min(1, Math.max(0, (time - from) / span)));
  let y = AXIS_HEIGHT;
  const drawn = lanes.map((lane) => {
    const bars = lane.bars.filter(({ start, end = now }) => start <= to && end >= from);
    if (bars.length === 0) return false;
    const faults = lane.faults.filter((at) => at >= from && at <= to);
    const { shape, height } = laneShape({ ...lane, bars, faults }, y, xOf, now);
    y += height;
    return shape;
  });
  const ticks = ticksOf(from, span).map(([time, text]) => [
    html`<line x1="${xOf(time)}" x2="${xOf(time)}" y1="${AXIS_HEIGHT - 4}" y2="${y}" />`,
    html`<text x="${xOf(time)}" y="12" text-anchor="middle">${text}</text>`,
  ]);
  return html`
    <svg class="chart" viewBox="0 0 ${WIDTH} ${y + 1}" role="img"
      aria-label="A timeline of the events in the tables below">${ticks}${drawn}</svg>
  `;
}

function laneShape(
  { label, colour, bars, faults }: Lane,
  top: number,
  xOf: (time: number) => number,
  now: number,
): { shape: Content; height: number } {
  const rows = rowsOf(bars);
  const rowCount = Math.max(...rows) + 1;
  const inner = Math.min(MAX_BARS_HEIGHT, Math.max(MIN_BARS_HEIGHT, rowCount * ROW_HEIGHT));
  const [pitch, height] = [inner / rowCount, inner + 2 * LANE_PADDING];
  const rectangles = bars.map((bar, index) => {
    const { start, end = now, error, isQuery } = bar;
    const y = rounded(top + LANE_PADDING + rows[index] * pitch);
    const width = rounded(Math.max(1.5, xOf(end) - xOf(start) - 0.5));
    const isCancelled = error === "cancelled";
    const outcome = error ?? (bar.end === undefined && "open");
    const title = `${bar.text}: ${formatDuration(lengthOf(bar, now))}${
      outcome ? `, ${outcome}` : ""
    }`;
    // deno-fmt-ignore
    return html`<rect x="${xOf(start)}" y="${y}" width="${width}" height="${rounded(pitch * 0.85)}" rx="1" ${
      error && !isCancelled ? html`class="bad"` : ""
    } ${isCancelled ? html`opacity="0.4"` : ""} ${
      isQuery ? html`fill-opacity="0.12" stroke="var(--colour)"` : ""
    }><title>${title}</title></rect>`;
  });
  const middle = top + height / 2;
  const crosses = faults.map((at) => {
    const path = `M${rounded(xOf(at) - 5)} ${middle - 5}l10 10m0-10l-10 10`;
    return [
      html`<path d="${path}" stroke="var(--card)" stroke-width="6" stroke-linecap="round" />`,
      html`<path d="${path}" stroke="var(--bad)" stroke-width="2.5" stroke-linecap="round" />`,
    ];
  });
  const letters = [...label];
  const short = letters.length > MAX_LABEL_LENGTH
    ? `${letters.slice(0, MAX_LABEL_LENGTH - 1).join("")}…`
    : label;
  const dot = html`<circle cx="6" cy="${middle}" r="5" />`;
  const shape = [
    html`<line x1="0" x2="${WIDTH}" y1="${top}" y2="${top}" />`,
    html`<text x="18" y="${middle + 4}">${short}</text>`,
    html`<g class="${colour}" fill="currentColor">${dot}${rectangles}</g>`,
    crosses,
  ];
  return { shape, height };
}

/** At round times, with as many digits as tell them apart. */
function ticksOf(from: number, span: number): [time: number, text: string][] {
  const power = 10 ** Math.floor(Math.log10(span / TICKS));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= span / TICKS) ?? 10);
  const [unit, name] = from + span < 1000 ? [1, "ms"] : [1000, "s"];
  const digits = Math.max(0, -Math.floor(Math.log10(step / unit)));
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor((from + span) / step) - first + 1 }, (_, index) => {
    const time = (first + index) * step;
    return [time, `${(time / unit).toFixed(digits)} ${name}`];
  });
}

function rounded(value: number): number {
  return Math.round(value * 10) / 10;
}
