// What a gatherer knows of each node, and stats.json, where it keeps that. Both come from outside.

import { messageOf, TahoeError } from "../../base/errors.ts";
import type { Figures, Snapshot } from "./statistics.ts";

export const REPORTS_FILE = "stats.json";

export const MAX_NODES = 1000;
/** In each of a node's two tables. A busy storage server has about a hundred. */
export const MAX_FIGURES = 500;
export const MAX_NAME_SIZE = 100;
export const MAX_NICKNAME_LENGTH = 200;
/** Above what the other limits add up to. */
export const MAX_REPORTS_SIZE = 160 * 2 ** 20;
/** Three polls have been missed by then. */
export const QUIET_SECONDS = 200;

const NAME = new RegExp(`^[\\w.-]{1,${MAX_NAME_SIZE}}$`);
const TUB_ID = /^[a-z2-7]{32}$/;
/** The last second that a Date can show with a year of four digits. */
const MAX_TIMESTAMP = 253_402_300_799;

export interface Report {
  /** Seconds since the epoch, by the gatherer's clock. */
  readonly timestamp: number;
  readonly nickname: string;
  readonly stats: Snapshot;
}

/** Leaves out odd names, and whatever is not a number. */
export function figuresOf(entries: Iterable<readonly [string, unknown]>): Figures {
  const kept = [...entries].filter(([name]) => NAME.test(name)).slice(0, MAX_FIGURES);
  return Object.fromEntries(
    kept.map(([name, value]) => [name, Number.isFinite(value) ? value as number : null]),
  );
}

export function shortNickname(nickname: string): string {
  return [...nickname].slice(0, MAX_NICKNAME_LENGTH).join("");
}

/** `json` is what /statistics?t=json gives. */
export function snapshotOf(json: unknown): Snapshot {
  const { counters, stats } = objectOf(json, "a node's statistics");
  return {
    counters: figuresOf(Object.entries(objectOf(counters, '"counters"'))),
    stats: figuresOf(Object.entries(objectOf(stats, '"stats"'))),
  };
}

/** By tub ID. */
export async function readReports(path: string): Promise<Map<string, Report>> {
  try {
    if ((await Deno.stat(path)).size > MAX_REPORTS_SIZE) {
      throw malformed(`it is over ${MAX_REPORTS_SIZE >> 20} MiB`);
    }
    return parseReports(await Deno.readTextFile(path));
  } catch (cause) {
    const isAbsent = cause instanceof Deno.errors.NotFound;
    const kind = cause instanceof TahoeError ? cause.kind : isAbsent ? "not-found" : "io";
    throw new TahoeError(kind, `cannot read ${path}: ${messageOf(cause)}`, { cause });
  }
}

export function parseReports(text: string): Map<string, Report> {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw malformed("it is not JSON");
  }
  const entries = Object.entries(objectOf(json, "the whole"));
  if (entries.length > MAX_NODES) throw malformed(`it lists over ${MAX_NODES} nodes`);
  return new Map(entries.map(([tubId, entry]) => {
    if (!TUB_ID.test(tubId)) throw malformed("one of its keys is not a tub ID");
    const { timestamp, nickname, stats } = objectOf(entry, tubId);
    const isTime = typeof timestamp === "number" && timestamp >= 0 && timestamp <= MAX_TIMESTAMP;
    if (!isTime || typeof nickname !== "string") {
      throw malformed(`${tubId} lacks a timestamp or a nickname`);
    }
    return [tubId, { timestamp, nickname: shortNickname(nickname), stats: snapshotOf(stats) }];
  }));
}

export function formatReports(reports: ReadonlyMap<string, Report>): string {
  return `${JSON.stringify(Object.fromEntries(reports))}\n`;
}

function objectOf(json: unknown, what: string): Record<string, unknown> {
  if (typeof json === "object" && json !== null && !Array.isArray(json)) return { ...json };
  throw malformed(`${what} is not a JSON object`);
}

function malformed(message: string): TahoeError {
  return new TahoeError("malformed", message);
}
