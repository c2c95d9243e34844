import type { Roster } from "../grid/roster.ts";

/** `/?t=json`, in Python's shape. */
export function welcomeJson(roster: Roster): unknown {
  return {
    introducers: { statuses: [] },
    servers: roster.servers.map((server) => ({
      nodeid: server.id,
      nickname: server.entry.nickname,
      connected: server.isConnected,
      connection_status: server.isConnected
        ? `Connected to ${server.route}`
        : server.lastError
        ? `Reconnecting (${server.lastError})`
        : "Trying to connect",
      available_space: server.version?.availableSpace ?? null,
      version: server.version?.application ?? "",
      last_received_data: server.heardAt === undefined ? null : server.heardAt / 1000,
    })),
  };
}
