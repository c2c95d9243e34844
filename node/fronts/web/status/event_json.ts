// A download's events under Python's names: moments are seconds since the epoch, lengths are seconds.

import { createHash } from "node:crypto";
import type { DownloadRecord, Event } from "../../../transfers/download.ts";
import type { Server } from "../../../grid/server.ts";
import { findingsOf } from "./analysis.ts";
import { rowsOf } from "./rows.ts";
import { Participants } from "./servers.ts";

export function eventJson(record: DownloadRecord, now: number): object {
  const { queries, reads, segments, requests, corruptions } = record;
  const { servers } = new Participants(record);
  const momentOf = (time: number): number => (record.startedAt + time) / 1000;
  const placed = <E extends Event>(
    events: readonly E[],
    fields: (event: E, row: number) => object,
  ): { start_time: number }[] =>
    rowsOf(events).map((row, index) => {
      const { start, end, error } = events[index];
      return {
        start_time: momentOf(start),
        finish_time: end === undefined ? null : momentOf(end),
        success: end === undefined ? null : error === undefined,
        error: error ?? null,
        row,
        ...fields(events[index], row),
      };
    });
  const groups = [...Map.groupBy(requests.items, ({ server }) => server).values()];
  return {
    misc: [],
    read: placed(reads.items, (read) => ({
      start: read.offset,
      length: read.length,
      bytes_returned: read.delivered,
      decrypt_time: read.decryptTime / 1000,
      paused_time: read.pausedTime / 1000,
    })),
    segment: placed(segments.items, (event) => ({
      segment_number: event.segment,
      segment_start: event.offset,
      segment_length: event.length,
      active_time: momentOf(event.start),
      decode_time: event.decodeTime === undefined ? null : event.decodeTime / 1000,
    })),
    dyhb: placed(queries.items, (query) => ({
      serverid: query.server.id,
      response_shnums: query.shareNumbers ?? null,
    })),
    block: groups.flatMap((events, group) =>
      placed(events, (request, row) => ({
        serverid: request.server.id,
        shnum: request.shareNumber,
        start: request.offset,
        length: request.length,
        response_length: request.received ?? null,
        row: [group, row],
      }))
    ).sort((a, b) => a.start_time - b.start_time),
    block_rownums: groups.map((events) => Math.max(...rowsOf(events)) + 1),
    server_info: Object.fromEntries(servers.map((server, num) => [
      server.id,
      { num, short: server.name, color: colorOf(server), ...figuresOf(record, server) },
    ])),
    num_serverids: servers.length,
    serverids: Object.fromEntries(servers.map(({ name }, num) => [num, name])),
    bounds: { min: momentOf(0), max: momentOf(now) },
    // Python has none of these.
    corruption: corruptions.items.map(({ server, shareNumber, at }) => (
      { serverid: server.id, shnum: shareNumber, time: momentOf(at) }
    )),
    omitted: {
      read: reads.omitted,
      segment: segments.omitted,
      dyhb: queries.omitted,
      block: requests.omitted,
      corruption: corruptions.omitted,
    },
    findings: findingsOf(record, now).map(({ text }) => text),
  };
}

function colorOf({ id }: Server): string {
  const light = createHash("sha256").update(id).digest().subarray(0, 3).map((byte) => byte | 0x80);
  return `#${light.toHex()}`;
}

function figuresOf(record: DownloadRecord, server: Server): object {
  const totals = record.totals.get(server);
  return {
    totals: totals ? { ...totals, time: totals.time / 1000 } : null,
    problem: record.problems.get(server) ?? null,
  };
}
