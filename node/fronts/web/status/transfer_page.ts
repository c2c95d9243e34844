// The page of one transfer.

import { toBase32 } from "../../../../core/base32.ts";
import { DownloadRecord } from "../../../transfers/download.ts";
import type { TransferKind, TransferRecord } from "../../../transfers/transfer.ts";
import { formatDuration, formatRate, formatSize, formatTime } from "../pages/format.ts";
import { type Content, type Html, html, page } from "../pages/layout.ts";
import {
  badge,
  card,
  heading,
  meter,
  notice,
  statusBadge,
  table,
  tiles,
  type Tone,
} from "../pages/parts.ts";
import { findingsOf, omissionsOf, type Stage, stagesOf, sumOf } from "./analysis.ts";
import { eventTables } from "./download_tables.ts";
import type { Entry } from "./entries.ts";
import { Participants, serverTable } from "./servers.ts";
import { timeline } from "./timeline.ts";

const LEADS: Readonly<Record<TransferKind, string>> = {
  upload: "Stores an immutable file",
  download: "Reads an immutable file",
  publish: "Writes a version of a mutable file or directory",
  retrieve: "Reads a version of a mutable file or directory",
  mapupdate: "Asks servers which versions they hold of a mutable file or directory",
};
const FINDING_LABELS: Readonly<Record<Tone, string>> = {
  plain: "Time",
  good: "OK",
  warn: "Slow",
  bad: "Fault",
};

export function transferPage({ record, title, path }: Entry): Response {
  const now = record.duration ?? record.elapsed();
  const participants = new Participants(record);
  const { storageIndex, purpose, size } = record;
  const lead = [
    LEADS[record.kind],
    purpose && `, in order to ${purpose} it`,
    storageIndex && html`
      · storage index <code>${toBase32(storageIndex)}</code>
    `,
    html`
      · started ${formatTime(record.startedAt)}
    `,
  ];
  const moved = bytesMoved(record);
  const servers = card("Servers", serverTable(record, participants));
  const stages = [...record.timings].map(([name, time]) => ({ name, time }));
  const body = [
    heading([title, " ", statusBadge(record)], lead),
    record.status === "Failed" && notice("bad", "It failed:", record.error),
    tiles(
      size !== undefined && ["File size", formatSize(size)],
      ["Time", formatDuration(now), record.isActive && "so far"],
      moved !== undefined && ["Speed", formatRate(moved, now)],
      ["Progress", `${Math.floor(record.progress * 100)}%`, meter("Progress", record.progress, 1)],
    ),
    record instanceof DownloadRecord
      ? [
        downloadOverview(record, participants, now, path),
        servers,
        eventTables(record, participants, now),
      ]
      : [stages.length > 0 && card("Where the time went", stageTable(stages, now)), servers],
  ];
  return page({ title, section: "Transfers", body });
}

function bytesMoved(record: TransferRecord): number | undefined {
  if (record instanceof DownloadRecord && record.reads.items.length > 0) {
    return sumOf(record.reads.items, (read) => read.delivered);
  }
  // A retrieve may be of a range, whose length is not recorded.
  if (record.kind === "retrieve" || record.size === undefined) return undefined;
  return record.size * record.progress;
}

function downloadOverview(
  record: DownloadRecord,
  participants: Participants,
  now: number,
  path: string,
): Content {
  const findings = findingsOf(record, now).map(({ tone, text }) =>
    html`
      <dt>${badge(tone, FINDING_LABELS[tone])}</dt>
      <dd>${text}</dd>
    `
  );
  const omissions = omissionsOf(record);
  return [
    card("What happened", html`<dl class="facts">${findings}</dl>`),
    omissions.length > 0 && notice(
      "warn",
      `Left out: ${omissions.join(", ")}.`,
      "The timeline, the event tables and the JSON have the first and the last events. " +
        "The sentences above and the table of servers count them all.",
    ),
    card(
      "Timeline",
      timeline(record, participants, now),
      html`<p><a href="${path}/event_json">The events as JSON</a></p>`,
    ),
    card("Where the time went", stageTable(stagesOf(record, now), now)),
  ];
}

const STAGE_MEANINGS: Readonly<Record<string, string>> = {
  "finding shares": "Asking servers for shares, and checking enough of them against the cap",
  "waiting for segments": "Fetching, checking and decoding blocks while the reader had nothing",
  "waiting for the reader": "Data was ready, and the reader had not yet asked for more",
  receiving: "Taking the file from the client, and hashing it for its key",
  placing: "Asking servers for room, and storing small shares",
  sending: "Sending shares, until the servers confirm them",
  encoding: "Making the shares' blocks and hashes, which may overlap with sending",
  helper: "Sending ciphertext to the helper, and waiting while it places the shares",
  checking: "Working out the file's hash here, to compare with the helper's",
  fetching: "Taking ciphertext from the gateway that asked for help",
  decoding: "Turning blocks back into segments",
  decrypting: "Turning ciphertext into the file's content",
};

function stageTable(stages: readonly Stage[], total: number): Html {
  return table<Stage>(
    [
      { title: "Stage", cell: ({ name }) => [name, html`<small>${STAGE_MEANINGS[name]}</small>`] },
      { title: "Time", isNumber: true, cell: ({ time }) => formatDuration(time) },
      { title: "Part of the whole transfer", cell: ({ name, time }) => meter(name, time, total) },
    ],
    stages,
    { stacks: true },
  );
}
