// /status and the pages below it.

import { toBase32 } from "../../../../core/base32.ts";
import { TahoeError } from "../../../../base/errors.ts";
import { DownloadRecord } from "../../../transfers/download.ts";
import { type History, MAX_RECENT } from "../../../transfers/history.ts";
import { Arguments } from "../http/arguments.ts";
import { formatDuration, formatSize, formatTime, UNKNOWN } from "../pages/format.ts";
import { html, page } from "../pages/layout.ts";
import { card, type Column, heading, meter, statusBadge, table } from "../pages/parts.ts";
import { parseAddress } from "../http/url.ts";
import { entriesOf, type Entry, entryJson, statusJson } from "./entries.ts";
import { eventJson } from "./event_json.ts";
import { transferPage } from "./transfer_page.ts";

const REFRESH_SECONDS = 5;

export function statusResponse(history: History, request: Request): Response {
  const { segments: [, name, ...rest], query } = parseAddress(request.url);
  const { t } = new Arguments(query);
  if (!["", "html", "json"].includes(t)) {
    throw new TahoeError("usage", "the status pages know only t=html and t=json");
  }
  const entries = entriesOf(history);
  if (name === undefined) return t === "json" ? json(statusJson(entries)) : listPage(entries);

  const entry = entries.find(({ path }) => path === `/status/${name}`);
  if (!entry) {
    throw new TahoeError("not-found", "there is no such transfer", {
      hint: `the node remembers the last ${MAX_RECENT} of each kind, until it stops`,
    });
  }
  if (rest.length === 0) return t === "json" ? json(entryJson(entry)) : transferPage(entry);
  const { record } = entry;
  if (rest.join("/") !== "event_json" || !(record instanceof DownloadRecord)) {
    throw new TahoeError("not-found", "no such page");
  }
  return json(eventJson(record, record.duration ?? record.elapsed()));
}

function json(value: object): Response {
  return Response.json(value, { headers: { "cache-control": "no-store" } });
}

const COLUMNS: readonly Column<Entry>[] = [
  {
    title: "Transfer",
    cell: ({ path, title }) => html`<a class="nowrap" href="${path}">${title}</a>`,
  },
  { title: "Started", cell: ({ record }) => formatTime(record.startedAt) },
  {
    title: "Storage index",
    cell: ({ record: { storageIndex } }) =>
      storageIndex ? html`<code class="nowrap">${toBase32(storageIndex)}</code>` : UNKNOWN,
  },
  { title: "Size", isNumber: true, cell: ({ record }) => formatSize(record.size) },
  {
    title: "Time",
    isNumber: true,
    cell: ({ record }) => formatDuration(record.duration ?? record.elapsed()),
  },
  {
    title: "Status",
    cell: ({ record }) => [
      statusBadge(record),
      record.isActive && meter("Progress", record.progress, 1),
      record.status === "Failed" && html`<small>${record.error}</small>`,
    ],
  },
];

function listPage(entries: readonly Entry[]): Response {
  const active = entries.filter(({ record }) => record.isActive);
  const ended = entries.filter(({ record }) => !record.isActive);
  // Nearly every look at a directory makes a map update. One that failed is news, and stays.
  const { recent = [], routine = [] } = Object.groupBy(
    ended,
    ({ record }) =>
      record.kind === "mapupdate" && record.status !== "Failed" ? "routine" : "recent",
  );
  const body = [
    heading(
      "Transfers",
      "Immutable files are uploaded and downloaded. Mutable files and directories are published " +
        "and retrieved, after a map update has found their versions.",
    ),
    card("Active", table(COLUMNS, active, { empty: "Nothing is under way.", stacks: true })),
    card("Recent", table(COLUMNS, recent, { empty: "Nothing has finished yet.", stacks: true })),
    routine.length > 0 && card("Recent map updates", table(COLUMNS, routine, { stacks: true })),
  ];
  const refresh = active.length > 0 ? REFRESH_SECONDS : undefined;
  return page({ title: "Transfers", section: "Transfers", body, refresh });
}
