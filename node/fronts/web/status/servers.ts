// The servers that took part in a transfer: their colours, and the table of what each did.

import { DownloadRecord } from "../../../transfers/download.ts";
import type { ServerTotals, TransferRecord } from "../../../transfers/transfer.ts";
import type { Server } from "../../../grid/server.ts";
import {
  formatCount,
  formatDuration,
  formatShares,
  formatSize,
  serverLabel,
  UNKNOWN,
} from "../pages/format.ts";
import { type Html, html } from "../pages/layout.ts";
import { type Column, table } from "../pages/parts.ts";
import { COLOURS } from "../pages/style.ts";

/** Colours go by order of appearance, so that no two of a transfer's first 24 servers share one. */
export class Participants {
  readonly servers: readonly Server[];

  constructor(record: TransferRecord) {
    const asked = record instanceof DownloadRecord
      ? [...record.queries.items, ...record.requests.items].map(({ server }) => server)
      : [];
    const { shares, totals, problems } = record;
    this.servers = [...new Set([...asked, ...shares.keys(), ...totals.keys(), ...problems.keys()])];
  }

  colourOf(server: Server): string {
    return `colour-${this.servers.indexOf(server) % COLOURS}`;
  }

  labelOf(server: Server): Html {
    return serverLabel(server.id, server.entry.nickname, this.colourOf(server));
  }
}

const SHARES_MEANING = {
  upload: "The share numbers that the server holds after this upload.",
  publish: "The share numbers that the server took.",
  retrieve: "The share numbers that were read from the server.",
  download: "The share numbers that the server said it holds.",
  mapupdate: "The share numbers that the server said it holds.",
} as const;

export function serverTable(record: TransferRecord, participants: Participants): Html {
  const figure = (
    title: string,
    meaning: string,
    text: (totals: ServerTotals) => string,
  ): Column<Server> => ({
    title,
    meaning,
    isNumber: true,
    cell(server): string {
      const totals = record.totals.get(server);
      return totals?.requests ? text(totals) : UNKNOWN;
    },
  });
  const requests = [
    figure("Requests", "All that have ended, listed or not.", (t) => formatCount(t.requests)),
    figure(
      "Mean time",
      "From a request to its answer, or to when it was given up.",
      (t) => formatDuration(t.time / t.requests),
    ),
    figure("Failed", "Requests that ended in an error.", (t) => formatCount(t.failures)),
  ];
  const blocks = [
    figure("Received", "The share data that it sent.", (t) => formatSize(t.bytes)),
    figure(
      "Fell behind",
      "How often it was so late that another share was used instead.",
      (t) => formatCount(t.overtaken),
    ),
  ];
  const { kind, shares, problems } = record;
  const columns: Column<Server>[] = [
    {
      title: "Server",
      meaning: "Its nickname and the start of its ID. It has one colour throughout this page.",
      cell: (server) => participants.labelOf(server),
    },
    {
      title: "Shares",
      meaning: SHARES_MEANING[kind],
      cell: (server) => shares.has(server) ? formatShares(shares.get(server)!) : UNKNOWN,
    },
    ...record.totals.size > 0 ? requests : [],
    ...kind === "download" || kind === "retrieve" ? blocks : [],
    {
      title: "Problem",
      meaning: "The last thing that went wrong with it, such as data that failed its check.",
      cell: (server) =>
        problems.has(server) && html`<span class="error">${problems.get(server)}</span>`,
    },
  ];
  return table(columns, participants.servers, { stacks: true, empty: "No server has taken part." });
}
