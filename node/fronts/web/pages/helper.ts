// /helper_status, and what the welcome page says of helpers.

import { toBase32 } from "../../../../core/base32.ts";
import type { TransferRecord } from "../../../transfers/transfer.ts";
import type { GatewayFacts } from "../../../tree/grid_tree.ts";
import { jsonResponse } from "../http/responses.ts";
import { counted, formatCount, formatDuration, formatSize, formatTime } from "./format.ts";
import { type Content, html, page } from "./layout.ts";
import { badge, card, facts, heading, meter, notice, statusBadge, table, tiles } from "./parts.ts";

const TITLE = "Upload helper";

export interface HelperFacts {
  readonly activeCount: number;
  readonly uploads: readonly TransferRecord[];
  stats(): Promise<Record<string, number>>;
}

export async function helperAnswer(
  helper: HelperFacts | undefined,
  asJson: boolean,
): Promise<Response> {
  const stats = await helper?.stats() ?? {};
  if (asJson) return jsonResponse(stats);
  if (!helper) {
    const off = notice("plain", "No helper is running.", "[helper] enabled = true starts one.");
    return page({ title: TITLE, body: [heading(TITLE), off] });
  }
  const count = (name: string): string => formatCount(stats[`chk_upload_helper.${name}`]);
  const size = (name: string): string => formatSize(stats[`chk_upload_helper.${name}`]);
  const files = (name: string): string =>
    `in ${counted(stats[`chk_upload_helper.${name}`], "file")}`;
  const body = [
    heading(TITLE, "It takes ciphertext from gateways, then makes and places the shares for them."),
    tiles(
      ["Active", count("active_uploads"), "uploads"],
      ["Incoming", size("incoming_size"), files("incoming_count")],
      ["Encoding", size("encoding_size"), files("encoding_count")],
    ),
    card("Uploads", uploadTable(helper.uploads)),
    card(
      "Since the node started",
      facts(
        ["Requests", count("upload_requests")],
        ["Already in the grid", count("upload_already_present")],
        ["Needed uploading", count("upload_need_upload")],
        ["Resumed", count("resumes")],
        ["Fetched", size("fetched_bytes")],
        ["Encoded", size("encoded_bytes")],
      ),
    ),
  ];
  return page({ title: TITLE, body });
}

export function helperLine(helper: HelperFacts | undefined): Content {
  if (!helper) return "Off";
  return html`<a href="/helper_status">${counted(helper.activeCount, "active upload")}</a>`;
}

export function helperConnectionLine(connection: GatewayFacts["helper"]): Content {
  if (!connection) return undefined;
  if (connection.address) {
    return html`${badge("good", "Connected")} <small>${connection.address}</small>`;
  }
  const state = connection.lastError ? badge("bad", "Unreachable") : badge("warn", "Connecting");
  return html`${state} <small>Uploads go directly. ${connection.lastError}</small>`;
}

function uploadTable(uploads: readonly TransferRecord[]): Content {
  return table<TransferRecord>(
    [
      { title: "Started", cell: (one) => formatTime(one.startedAt) },
      { title: "Storage index", cell: (one) => html`<code>${toBase32(one.storageIndex!)}</code>` },
      { title: "Size", isNumber: true, cell: (one) => formatSize(one.size) },
      {
        title: "Time",
        isNumber: true,
        cell: (one) => formatDuration(one.duration ?? one.elapsed()),
      },
      {
        title: "Status",
        cell: (one) => [
          statusBadge(one),
          one.isActive ? meter("Progress", one.progress, 1) : html`<small>${one.error}</small>`,
        ],
      },
    ],
    uploads,
    { stacks: true, empty: "None yet." },
  );
}
