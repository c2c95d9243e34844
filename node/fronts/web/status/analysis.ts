// What the events of a download amount to. Pure: a record goes in, figures and sentences come out.

import type { DownloadRecord, Event } from "../../../transfers/download.ts";
import type { ServerTotals } from "../../../transfers/transfer.ts";
import type { Server } from "../../../grid/server.ts";
import { counted, formatCount, formatDuration } from "../pages/format.ts";
import type { Tone } from "../pages/parts.ts";

/** A server stands out when it takes this many times as long as the others, and this much longer. */
const SLOW_FACTOR = 2;
const SLOW_MILLISECONDS = 20;
/** Sentences of one kind, beyond which the table of servers has the rest. */
const MAX_NAMED = 5;

export interface Finding {
  readonly tone: Tone;
  readonly text: string;
}

export interface Stage {
  readonly name: string;
  readonly time: number;
}

type Pace = readonly [server: Server, time: number];

/** How long an event took, or has taken by `now`. */
export function lengthOf({ start, end }: Event, now: number): number {
  return Math.max(0, (end ?? now) - start);
}

export function sumOf<Item>(items: readonly Item[], figure: (item: Item) => number): number {
  return items.reduce((sum, item) => sum + figure(item), 0);
}

/** The time until `now` as the reader spent it. The stages do not overlap, and add up to `now`. */
export function stagesOf(record: DownloadRecord, now: number): Stage[] {
  const finding = record.segments.items[0]?.start ?? now;
  const decrypting = sumOf(record.reads.items, (read) => read.decryptTime);
  const paused = sumOf(record.reads.items, (read) => read.pausedTime);
  return [
    { name: "finding shares", time: finding },
    { name: "waiting for segments", time: Math.max(0, now - finding - decrypting - paused) },
    { name: "decrypting", time: decrypting },
    { name: "waiting for the reader", time: paused },
  ];
}

export function findingsOf(record: DownloadRecord, now: number): Finding[] {
  return [
    { tone: "plain", text: whereTimeWent(record, now) },
    ...paceFindings(record, now),
    ...faultFindings(record),
    ...readerFindings(record, now),
  ];
}

/** One sentence for each table that has a gap. */
export function omissionsOf(record: DownloadRecord): string[] {
  const lists = [
    ["share queries", record.queries],
    ["reads", record.reads],
    ["segments", record.segments],
    ["block requests", record.requests],
    ["failed checks", record.corruptions],
  ] as const;
  return lists.filter(([, list]) => list.omitted > 0).map(([name, { omitted, items }]) =>
    `${formatCount(omitted)} of ${formatCount(omitted + items.length)} ${name}`
  );
}

function whereTimeWent(record: DownloadRecord, now: number): string {
  const parts = stagesOf(record, now).filter(({ time }) => time > 0).sort((a, b) => b.time - a.time)
    .map(({ name, time }) => `${formatDuration(time)} ${name} (${percentOf(time, now)})`);
  const opening = `The download ${record.isActive ? "has taken" : "took"} ${formatDuration(now)}`;
  return parts.length > 0 ? `${opening}: ${parts.join(", ")}.` : `${opening}.`;
}

function paceFindings(record: DownloadRecord, now: number): Finding[] {
  const findings: Finding[] = [];
  const blocks = slowestOf(requestPaces(record, now));
  if (blocks) {
    const { server, time, usual, standsOut } = blocks;
    const pace = `${formatDuration(time)} a request, against ${
      formatDuration(usual)
    } for the others`;
    const text = standsOut
      ? `${server.name} was the slowest server to send blocks: ${pace}.`
      : `No server was much slower than the rest. The slowest was ${server.name}: ${pace}.`;
    findings.push({ tone: standsOut ? "warn" : "plain", text });
  }
  // A server that is slow even to say what it holds is never asked for a block.
  const queries = record.queries.items.filter(({ error }) => !error);
  const slowQuery = slowestOf(queries.map((query) => [query.server, lengthOf(query, now)]));
  if (slowQuery?.standsOut) {
    const { server, time, usual } = slowQuery;
    const isSilent = queries.some((query) => query.server === server && query.end === undefined);
    const text = `${server.name} was the slowest server to say which shares it holds: ` +
      `${isSilent ? "no answer in " : ""}${formatDuration(time)}, against ` +
      `${formatDuration(usual)} for the others.`;
    findings.push({ tone: "warn", text });
  }
  const overtaken = serversBy(record, "overtaken").map(([{ name }, count]) =>
    `${name} fell behind ${timesOf(count)}, and another share was used instead.`
  );
  return [...findings, ...bounded("warn", overtaken, "fell behind")];
}

/** The mean time of each server's requests. One that is still open counts for its time so far. */
function requestPaces(record: DownloadRecord, now: number): Pace[] {
  const open = record.requests.items.filter(({ end }) => end === undefined);
  return [...record.totals].flatMap(([server, { requests, time }]): Pace[] => {
    const own = open.filter((request) => request.server === server);
    const count = requests + own.length;
    return count > 0
      ? [[server, (time + sumOf(own, (event) => lengthOf(event, now))) / count]]
      : [];
  });
}

function slowestOf(
  paces: readonly Pace[],
): { server: Server; time: number; usual: number; standsOut: boolean } | undefined {
  if (paces.length < 2) return undefined;
  const [[server, time], ...others] = paces.toSorted((a, b) => b[1] - a[1]);
  const [, usual] = others[others.length >> 1];
  const standsOut = time >= SLOW_FACTOR * usual && time - usual >= SLOW_MILLISECONDS;
  return { server, time, usual, standsOut };
}

function faultFindings(record: DownloadRecord): Finding[] {
  const corrupt = new Map(serversBy(record, "corruptions"));
  const bad = [...corrupt].map(([server, count]) =>
    `${server.name} sent bad data ${timesOf(count)}, none of which was used ` +
    `(${record.problems.get(server) ?? "it failed its check"}).`
  );
  const failing = new Set([
    ...record.problems.keys(),
    ...serversBy(record, "failures").map(([server]) => server),
  ]);
  const failed = [...failing].filter((server) => !corrupt.has(server)).map((server) =>
    `${server.name} failed: ${record.problems.get(server) ?? "a block request ended in an error"}.`
  );
  if (bad.length + failed.length === 0) {
    return [{ tone: "good", text: "No server failed or sent bad data." }];
  }
  return [...bounded("bad", bad, "sent bad data"), ...bounded("bad", failed, "failed")];
}

function readerFindings(record: DownloadRecord, now: number): Finding[] {
  if (record.reads.items.length === 0) return [];
  const paused = sumOf(record.reads.items, (read) => read.pausedTime);
  const isLimit = paused > now / 2;
  const text = `The reader stalled for ${formatDuration(paused)} in all` +
    (isLimit ? ", so it set the pace, not the grid." : ".");
  return [{ tone: isLimit ? "warn" : "plain", text }];
}

/** The servers for which a figure is not 0, the worst first. */
function serversBy(record: DownloadRecord, figure: keyof ServerTotals): [Server, number][] {
  return [...record.totals].map(([server, totals]): [Server, number] => [server, totals[figure]])
    .filter(([, count]) => count > 0).sort((a, b) => b[1] - a[1]);
}

function bounded(tone: Tone, sentences: readonly string[], verb: string): Finding[] {
  const rest = sentences.length - MAX_NAMED;
  const more = rest > 0 ? [`${counted(rest, "more server")} ${verb}.`] : [];
  return [...sentences.slice(0, MAX_NAMED), ...more].map((text) => ({ tone, text }));
}

function timesOf(count: number): string {
  return count === 1 ? "once" : counted(count, "time");
}

function percentOf(part: number, whole: number): string {
  return part < whole / 200 ? "under 1%" : `${Math.round(100 * part / whole)}%`;
}
