// The four tables of a download's events, each with what its columns mean.

import type { BoundedList } from "../../../transfers/bounded_list.ts";
import type {
  BlockRequest,
  DownloadRecord,
  Event,
  ReadEvent,
  SegmentEvent,
  ShareQuery,
} from "../../../transfers/download.ts";
import type { Server } from "../../../grid/server.ts";
import { formatCount, formatDuration, formatRate, formatShares, UNKNOWN } from "../pages/format.ts";
import { type Content, type Html, html } from "../pages/layout.ts";
import { card, type Column, facts, table } from "../pages/parts.ts";
import { lengthOf } from "./analysis.ts";
import type { Participants } from "./servers.ts";

/** A longer table starts folded. */
const MAX_OPEN_ROWS = 30;

type Cell<Row> = (row: Row) => Content;

export function eventTables(record: DownloadRecord, servers: Participants, now: number): Html[] {
  const server: Column<{ server: Server }> = {
    title: "Server",
    meaning: "The server that was asked, in its colour.",
    cell: (event) => servers.labelOf(event.server),
  };
  const took = (title: string, meaning: string): Column<Event> =>
    figure(title, meaning, (event) => formatDuration(lengthOf(event, now)));
  const sent = figure<Event>("Sent", "When the request was sent.", (e) => momentOf(e.start));
  const answered = figure<Event>("Answered", "When it ended, if it has.", (e) => momentOf(e.end));
  const roundTrip = took("Round trip", "From the request to its answer, or so far.");

  const queries: Column<ShareQuery>[] = [
    server,
    sent,
    answered,
    figure("Shares", "The share numbers that the server holds.", ({ shareNumbers }) => {
      return shareNumbers ? formatShares(shareNumbers) : UNKNOWN;
    }),
    roundTrip,
    OUTCOME,
  ];
  const reads: Column<ReadEvent>[] = [
    range("The part of the file that was asked for"),
    figure("Started", "When the read was made.", (e) => momentOf(e.start)),
    figure("Finished", "When the last byte was taken, or the reader left.", (e) => momentOf(e.end)),
    figure("Delivered", "Bytes given to the reader so far.", (e) => formatCount(e.delivered)),
    took("Time", "How long the read took, or has taken so far."),
    figure("Decrypting", "The time spent waiting for AES.", (e) => formatDuration(e.decryptTime)),
    figure(
      "Stalled",
      "How long data waited for the reader, as when a player's buffer is full.",
      (e) => formatDuration(e.pausedTime),
    ),
    figure("Speed", "Bytes delivered, over the time that was not stalled.", (e) => {
      return formatRate(e.delivered, lengthOf(e, now) - e.pausedTime);
    }),
    OUTCOME,
  ];
  const segments: Column<SegmentEvent>[] = [
    { title: "Segment", meaning: "Its number, from 0.", cell: (e) => e.segment },
    range("The part of the file that it holds"),
    figure("Requested", "When fetching it began.", (e) => momentOf(e.start)),
    figure("Delivered", "When it had been decoded and checked.", (e) => momentOf(e.end)),
    figure("Decoding", "The time spent in the erasure code.", (e) => formatDuration(e.decodeTime)),
    took("Time", "From request to delivery, or so far."),
    figure("Speed", "Its size over that time. Several segments are fetched at once.", (e) => {
      return e.end === undefined || e.error ? UNKNOWN : formatRate(e.length, lengthOf(e, now));
    }),
    OUTCOME,
  ];
  const requests: Column<BlockRequest>[] = [
    server,
    figure("Share", "The number of the share that was read.", (e) => e.shareNumber),
    range("The part of the share that was asked for"),
    sent,
    answered,
    figure(
      "Received",
      "Bytes that came back: fewer than were asked for if the share ends sooner.",
      ({ received }) => received === undefined ? UNKNOWN : formatCount(received),
    ),
    roundTrip,
    OUTCOME,
  ];
  return [
    section("Share queries", record.queries, queries)(
      "A download starts by asking servers which shares of the file they hold. " +
        "Tahoe-LAFS calls this DYHB, for “do you have block”.",
    ),
    section("Reads", record.reads, reads)(
      "What the reader asked for: the whole file, or a range of it. A repair has no reader.",
    ),
    section("Segments", record.segments, segments)(
      "A file is stored in segments. Each is decoded from one block of each of several shares.",
    ),
    section("Block requests", record.requests, requests)(
      "Each request for part of a share: its blocks, or the hashes that check them.",
    ),
  ];
}

const OUTCOME: Column<Event> = {
  title: "Outcome",
  meaning: "Done, open, cancelled because it was no longer needed, or the error that ended it.",
  cell({ end, error }): Content {
    if (end === undefined) return "open";
    return error && error !== "cancelled"
      ? html`<span class="error">${error}</span>`
      : error ?? "done";
  },
};

function figure<Row>(title: string, meaning: string, cell: Cell<Row>): Column<Row> {
  return { title, meaning, cell, isNumber: true };
}

function range(meaning: string): Column<{ offset: number; length: number }> {
  return {
    title: "Range",
    meaning: `${meaning}, in bytes, as [offset:+length].`,
    cell: ({ offset, length }) => html`<code class="nowrap">[${offset}:+${length}]</code>`,
  };
}

function momentOf(time: number | undefined): string {
  return time === undefined ? UNKNOWN : `+${(time / 1000).toFixed(4)} s`;
}

function section<Row>(
  title: string,
  list: BoundedList<Row>,
  columns: readonly Column<Row>[],
): (lead: string) => Html {
  const { items, omitted, gap } = list;
  const bare = columns.map((column) => ({ ...column, meaning: undefined }));
  const cut = gap ? items.indexOf(gap[1]) : items.length;
  const rows = [
    table(bare, items.slice(0, cut)),
    gap && html`<p class="notice warn">${formatCount(omitted)} rows are left out here.</p>`,
    gap && table(bare, items.slice(cut)),
  ];
  const summary = gap
    ? `Show the first ${cut} and last ${items.length - cut} of ${
      formatCount(items.length + omitted)
    }`
    : `Show all ${items.length}`;
  const legend = facts(...columns.map(({ title, meaning }) => [title, meaning] as const));
  return (lead) =>
    card(
      title,
      html`<p class="muted">${lead}</p>`,
      items.length > MAX_OPEN_ROWS
        ? html`<details><summary>${summary}</summary>${rows}</details>`
        : rows,
      html`<div class="legend">${legend}</div>`,
    );
}
