// A gateway's front page. It shows no cap, and no FURL.

import type { NodeConfig } from "../../../../config/node_config.ts";
import { hostAndPort } from "../../../../core/addresses.ts";
import { formatExpiry } from "../../../../core/grid_certificate.ts";
import { APPLICATION_VERSION } from "../../../../core/version.ts";
import type { GatewayFacts } from "../../../tree/grid_tree.ts";
import type { IntroducerStatus } from "../../../grid/introducer/client.ts";
import type { Server } from "../../../grid/server.ts";
import { counted, formatAgo, formatSize, serverLabel, UNKNOWN } from "./format.ts";
import { button, postForm, textField, uploadForm } from "./forms.ts";
import { helperConnectionLine, type HelperFacts, helperLine } from "./helper.ts";
import { type Content, type Html, html, page } from "./layout.ts";
import { badge, card, copyable, facts, heading, notice, table, tiles } from "./parts.ts";

export interface NodeFacts {
  readonly config: NodeConfig;
  readonly nodeId: string;
  readonly helper?: HelperFacts;
  /** The state of its onion service and I2P destination, by name. */
  readonly addresses?: ReadonlyMap<string, string>;
}

type Peer = Pick<IntroducerStatus, "route" | "lastError" | "changedAt">;

export function welcomePage(
  gateway: GatewayFacts,
  introducers: readonly IntroducerStatus[],
  node?: NodeFacts,
): Response {
  const { roster: { servers }, client: { needed, happy, total }, clock } = gateway;
  const now = clock.now();
  const connected = servers.filter((server) => server.isConnected);
  const free = connected.filter((server) => server.isPermitted).reduce(
    (sum, { version }) => sum + (version?.availableSpace ?? 0),
    0,
  );
  const reached = introducers.filter(({ route }) => route !== undefined);
  const body = [
    heading(node?.config.nickname || "Gateway"),
    verdictOf(gateway),
    debtNotice(gateway),
    tiles(
      ["Servers", `${connected.length} of ${servers.length}`, "connected"],
      ["Free space", formatSize(free), `room for about ${formatSize(free * needed / total)}`],
      ["Encoding", `${needed} of ${total}`, `on at least ${counted(happy, "server")}`],
      introducers.length > 0
        ? ["Introducers", `${reached.length} of ${introducers.length}`, "connected"]
        : ["Introducers", "None", "only servers.yaml is used"],
    ),
    card("Servers", serverTable(servers, now)),
    introducers.length > 0 && card("Introducers", introducerTable(introducers, now)),
    html`<div class="columns">${forms()}</div>`,
    node && card(
      "This node",
      facts(
        ["Node ID", copyable(node.nodeId)],
        ["Storage server", node.config.storage ? html`<a href="/storage">Running</a>` : "Off"],
        ["SFTP", node.config.sftp ? `On ${hostAndPort(node.config.sftp.listen)}` : "Off"],
        ["Upload helper", helperLine(node.helper)],
        ["Uses a helper", helperConnectionLine(gateway.helper)],
        ["Stats gatherer", node.config.statsGatherer ? "Reports to one" : "None"],
        ["Anonymity", anonymityOf(node)],
        ["Version", APPLICATION_VERSION],
      ),
    ),
  ];
  return page({ title: node?.config.nickname || "Overview", section: "Overview", body });
}

function anonymityOf({ config: { routes }, addresses = new Map() }: NodeFacts): string {
  const tcp = { tcp: "dialled directly", tor: "dialled through Tor", disabled: "not dialled" };
  return [
    `IP address ${routes.isHidden ? "hidden" : "not hidden"}`,
    `tcp: addresses ${tcp[routes.tcp]}`,
    ...[...addresses].map(([name, state]) => `${name} ${state}`),
  ].join("; ");
}

function debtNotice({ debts: { thinCount } }: GatewayFacts): Content {
  const finding = `${counted(thinCount, "file")} could not be spread fully when written.`;
  return thinCount > 0 && notice("warn", finding, "That is made up for as soon as servers return.");
}

function verdictOf({ client, roster }: GatewayFacts): Html {
  const { happy, surviveZones } = client;
  const open = counted(roster.writableCount, "server");
  const reason = `${open} can take new shares, and shares.happy needs ${happy}.` +
    (surviveZones
      ? ` They are in ${
        counted(roster.writableZoneCount, "zone")
      }, and shares.survive_zones needs ${surviveZones + 1}.`
      : "");
  return roster.takesUploads(client)
    ? notice("good", "Ready for uploads.", reason)
    : notice("bad", "Uploads will fail.", reason);
}

function serverTable(servers: readonly Server[], now: number): Html {
  const sorted = servers.toSorted((a, b) =>
    Number(a.isConnected) - Number(b.isConnected) ||
    a.name.localeCompare(b.name, "en", { numeric: true })
  );
  const label = ({ id, entry, route }: Server): Html =>
    html`${serverLabel(id, entry.nickname)}<small>${route}</small>`;
  return table<Server>(
    [
      { title: "Server", cell: label },
      ...servers.some((s) => s.zone)
        ? [{ title: "Zone", cell: (s: Server) => s.zone ?? "none" }]
        : [],
      { title: "State", cell: (s) => stateOf(s, now, s.isPermitted && !s.takesNewShares) },
      ...servers.some((s) => s.permittedUntil < Infinity)
        ? [{ title: "Certificate", cell: certificateOf }]
        : [],
      { title: "Free", isNumber: true, cell: (s) => formatSize(s.version?.availableSpace) },
      { title: "Version", cell: (s) => s.version?.application ?? UNKNOWN },
      { title: "Last heard", cell: (s) => formatAgo(s.heardAt, now) },
      { title: "Last error", cell: lastErrorOf },
    ],
    sorted,
    {
      stacks: true,
      empty:
        "This node knows no servers. List them in private/servers.yaml, or name an introducer.",
    },
  );
}

function certificateOf({ isPermitted, permittedUntil }: Server): Html {
  const state = isPermitted ? badge("good", "Permitted") : badge("warn", "Not permitted");
  const reason = Number.isFinite(permittedUntil)
    ? `${isPermitted ? "until" : "expired"} ${formatExpiry(permittedUntil)}`
    : "none from a grid manager";
  return html`${state}<small>${reason}</small>`;
}

function introducerTable(introducers: readonly IntroducerStatus[], now: number): Html {
  return table<IntroducerStatus>(
    [
      { title: "Name", cell: ({ entry, route }) => html`${entry.petname}<small>${route}</small>` },
      { title: "State", cell: (one) => stateOf(one, now) },
      { title: "Servers", isNumber: true, cell: (one) => one.announcements.size },
      { title: "Last heard", cell: (one) => formatAgo(one.heardAt, now) },
      { title: "Last error", cell: lastErrorOf },
    ],
    introducers,
    { stacks: true },
  );
}

function stateOf({ route, lastError, changedAt }: Peer, now: number, isFull = false): Html {
  const down = lastError ? badge("bad", "Unreachable") : badge("warn", "Connecting");
  const up = isFull ? badge("warn", "Full or read-only") : badge("good", "Connected");
  return html`${route === undefined ? down : up}<small>${formatAgo(changedAt, now)}</small>`;
}

function lastErrorOf({ route, lastError }: Peer): Content {
  return lastError && html`<small class="${route === undefined && "error"}">${lastError}</small>`;
}

function forms(): Html[] {
  return [
    card(
      "Open a file or directory",
      html`<form class="row" action="/uri">${textField("uri", "Cap")}${button("Open")}</form>`,
      html`<h3>Or start a new one</h3>`,
      postForm(
        "/uri?t=mkdir&redirect_to_result=true",
        button("Make a directory"),
        html`<small>Bookmark it: its address is the only way back.</small>`,
      ),
    ),
    card("Upload a file", uploadForm("/uri?t=upload", "/uri/%(uri)s?t=info", "unlinked")),
  ];
}
