// An introducer's page. An announcement holds FURLs, so only chosen fields of it are shown.

import type { Board, PublishedAnnouncement } from "../../../grid/introducer/board.ts";
import { formatAgo, formatCount, serverLabel, UNKNOWN } from "./format.ts";
import { html, type Navigation, page } from "./layout.ts";
import { card, heading, table, tiles } from "./parts.ts";

export const INTRODUCER_NAVIGATION: Navigation = [["Introducer", "/"]];

export function introducerPage({ announcements, subscribers }: Board, now: number): Response {
  const announced = table<PublishedAnnouncement>(
    [
      { title: "Server", cell: (one) => serverLabel(one.nodeId, fieldOf(one, "nickname")) },
      { title: "Service", cell: (one) => one.service },
      { title: "Version", cell: (one) => fieldOf(one, "my-version") ?? UNKNOWN },
      { title: "Sequence", isNumber: true, cell: (one) => one.sequenceNumber ?? UNKNOWN },
      { title: "Announced", cell: (one) => formatAgo(one.postedAt, now) },
    ],
    announcements,
    { stacks: true, empty: "No server has announced itself yet." },
  );
  const subscribed = table<Board["subscribers"][number]>(
    [
      { title: "Node", cell: (one) => html`<bdi>${one.nickname}</bdi><small>${one.tubId}</small>` },
      { title: "Service", cell: (one) => one.service },
      { title: "Version", cell: (one) => one.version },
      { title: "Address", cell: (one) => one.address },
      { title: "Subscribed", cell: (one) => formatAgo(one.subscribedAt, now) },
    ],
    subscribers,
    { stacks: true, empty: "No node is connected." },
  );
  const body = [
    heading("Introducer", "It tells gateways where the storage servers are."),
    tiles(
      ["Announcements", formatCount(announcements.length), "since this introducer started"],
      ["Subscribers", formatCount(subscribers.length), "connected now"],
    ),
    card("Announcements", announced),
    card("Subscribers", subscribed),
  ];
  const title = "Introducer";
  return page({ title, section: title, body, navigation: INTRODUCER_NAVIGATION });
}

function fieldOf({ fields }: PublishedAnnouncement, name: string): string | undefined {
  const value = fields[name];
  return typeof value === "string" ? value : undefined;
}
