import type { GatewayFacts } from "../../tree/grid_tree.ts";
import type { Board } from "../../grid/introducer/board.ts";
import type { IntroducerStatus } from "../../grid/introducer/client.ts";
import { expiryJson, shortestLeaseSeconds } from "../../storage/announced_expiry.ts";

/** `/?t=json`, in Python's shape. */
export function welcomeJson(
  { roster, debts, client }: GatewayFacts,
  introducers: readonly IntroducerStatus[],
): unknown {
  return {
    introducers: { statuses: introducers.map(statusOf) },
    servers: roster.servers.map((server) => ({
      nodeid: server.id,
      nickname: server.entry.nickname,
      zone: server.zone,
      connected: server.isConnected,
      permitted: server.isPermitted,
      connection_status: statusOf(server),
      available_space: server.version?.availableSpace ?? null,
      version: server.version?.application ?? "",
      lease_expiry: server.version?.expiry ? expiryJson(server.version.expiry) : null,
      last_received_data: server.heardAt === undefined ? null : server.heardAt / 1000,
    })),
    thin_writes: debts.thinCount,
    encoding: { needed: client.needed, total: client.total },
    confirms: true,
    shortest_lease: shortestLeaseSeconds(roster.servers.map(({ version }) => version?.expiry)),
  };
}

/** An introducer's `/?t=json`, in Python's shape. */
export function introducerJson({ subscribers, announcements }: Board): unknown {
  return {
    subscription_summary: countByService(subscribers),
    announcement_summary: countByService(announcements),
  };
}

function statusOf({ route, lastError }: { route?: string; lastError?: string }): string {
  if (route !== undefined) return `Connected to ${route}`;
  return lastError ? `Reconnecting (${lastError})` : "Trying to connect";
}

function countByService(items: readonly { service: string }[]): Record<string, number> {
  const groups = [...Map.groupBy(items, ({ service }) => service)];
  return Object.fromEntries(groups.map(([service, group]) => [service, group.length]));
}
