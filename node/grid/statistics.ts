// A gateway's or an introducer's view of its grid, as metrics.

import type { ClientConfig } from "../../config/node_config.ts";
import { counter, gauge, histogram, type Labels, type Metric } from "../stats/metrics.ts";
import type { Board } from "./introducer/board.ts";
import type { IntroducerStatus } from "./introducer/client.ts";
import type { Server } from "./server.ts";

export function gridMetrics(
  servers: readonly Server[],
  introducers: readonly IntroducerStatus[],
  { needed, happy, total }: ClientConfig,
): Metric[] {
  const labelsOf = ({ id, entry }: Server): Labels => ({ server: id, nickname: entry.nickname });
  const each = <Value>(read: (server: Server) => Value): [Labels, Value][] =>
    servers.map((server) => [labelsOf(server), read(server)]);
  const connected = servers.filter((server) => server.isConnected);
  const writable = connected.filter((server) => server.takesNewShares);
  return [
    gauge("shares_needed", "Shares that rebuild a new file.", needed),
    gauge("shares_happy", "Servers that an upload has to reach.", happy),
    gauge("shares_made", "Shares made of a new file.", total),
    gauge("servers_known", "Storage servers that this node knows.", servers.length),
    gauge("servers_connected", "Storage servers that are connected.", connected.length),
    gauge("servers_writable", "Connected servers that take new shares.", writable.length),
    gauge("server_connected", "Whether the server is connected.", each((s) => +s.isConnected)),
    gauge(
      "server_available_bytes",
      "The space that the server last offered.",
      each(({ version }) => version?.availableSpace),
    ),
    histogram(
      "server_request_duration_seconds",
      "Requests that the server answered, and how long that took.",
      each(({ answers }) => answers),
    ),
    counter(
      "server_errors_total",
      "Requests to the server that failed. A share that it does not have is no failure.",
      each(({ failedRequests }) => failedRequests),
    ),
    gauge(
      "introducer_connected",
      "Whether the introducer is connected.",
      introducers.map(({ entry, route }) => [{ introducer: entry.petname }, route ? 1 : 0]),
    ),
  ];
}

export function introducerMetrics({ announcements, subscribers }: Board): Metric[] {
  return [
    gauge("introducer_announcements", "Services that are announced here.", announcements.length),
    gauge("introducer_subscriptions", "Subscriptions of connected nodes.", subscribers.length),
  ];
}
