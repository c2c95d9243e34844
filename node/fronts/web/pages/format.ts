// Figures as people read them. Times and durations are given in milliseconds.

import { createHash } from "node:crypto";
import { type Html, html } from "./layout.ts";
import { COLOURS } from "./style.ts";

const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
const COUNTS = new Intl.NumberFormat("en-US");
/** Stands for a figure that is not known. */
export const UNKNOWN = "–";

export function formatCount(count: number): string {
  return COUNTS.format(count);
}

/** Such as `1 share` and `2,048 shares`. */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : plural}`;
}

export function formatSize(bytes: number | undefined): string {
  if (bytes === undefined || !Number.isFinite(bytes)) return UNKNOWN;
  let unit = 0;
  for (; bytes >= 1023.5 && unit < SIZE_UNITS.length - 1; unit++) bytes /= 1024;
  return `${bytes.toFixed(unit === 0 || bytes >= 99.95 ? 0 : 1)} ${SIZE_UNITS[unit]}`;
}

export function formatShares(shareNumbers: Iterable<number>): string {
  return [...shareNumbers].sort((a, b) => a - b).join(", ") || "none";
}

export function formatRate(bytes: number, milliseconds: number | undefined): string {
  return milliseconds ? `${formatSize(bytes * 1000 / milliseconds)}/s` : UNKNOWN;
}

export function formatDuration(milliseconds: number | undefined): string {
  if (milliseconds === undefined || !Number.isFinite(milliseconds)) return UNKNOWN;
  if (milliseconds < 0) return `-${formatDuration(-milliseconds)}`;
  if (milliseconds < 999.5) return `${milliseconds.toFixed(milliseconds < 9.95 ? 1 : 0)} ms`;
  const seconds = Math.round(milliseconds / 1000);
  if (seconds < 60) return `${(milliseconds / 1000).toFixed(seconds < 10 ? 2 : 0)} s`;
  const [minutes, hours, days] = [60, 3600, 86_400].map((unit) => Math.floor(seconds / unit));
  if (minutes < 60) return `${minutes} min ${seconds % 60} s`;
  return hours < 24 ? `${hours} h ${minutes % 60} min` : `${days} d ${hours % 24} h`;
}

/** In UTC. The page's script turns it into the reader's own time. */
export function formatTime(time: number | undefined): Html | string {
  const iso = isoOf(time);
  if (!iso) return UNKNOWN;
  const text = iso.replace("T", " ").replace(/\.\d+Z$/, " UTC");
  return html`<time datetime="${iso}" data-local>${text}</time>`;
}

/** Such as `5 minutes ago`. */
export function formatAgo(time: number | undefined, now: number): Html | string {
  const iso = isoOf(time);
  if (time === undefined || !iso) return "never";
  const units = [["day", 86_400_000], ["hour", 3_600_000], ["minute", 60_000]] as const;
  const [noun, length] = units.find(([, length]) => now - time >= length) ?? ["second", 1000];
  const count = Math.floor((now - time) / length);
  const text = count < 1 ? "just now" : `${counted(count, noun)} ago`;
  return html`<time datetime="${iso}" title="${iso}">${text}</time>`;
}

function isoOf(time: number | undefined): string | undefined {
  const date = new Date(time ?? NaN);
  return Number.isNaN(date.getTime()) ? undefined : date.toISOString();
}

/** A class that sets `--colour`, and the fill of an SVG shape. It is the same on every page. */
function serverColour(id: string): string {
  return `colour-${createHash("sha256").update(id).digest().readUInt32BE(0) % COLOURS}`;
}

/** A dot of the server's colour, its nickname, and the start of its ID. */
export function serverLabel(id: string, nickname?: string, colour = serverColour(id)): Html {
  const short = id.replace(/^v0-(.{8}).*/, "$1");
  const name = nickname && html`<bdi>${nickname}</bdi>`;
  return html`<span class="server ${colour}" title="${id}">${name} <code>${short}</code></span>`;
}
