// The servers that an operator should know about.

import type { Server } from "../../grid/server.ts";
import { type Assessment, type TroubledServer, TROUBLES } from "./assessment.ts";
import type { Inventory } from "./inventory.ts";
import type { SpotChecks } from "./spot_checks.ts";
import { hasHolder } from "./spread.ts";

/** A server tells its room and not its size, so that is held against this and what it has of ours. */
const LEAST_ROOM = 2 ** 30;
const LEAST_ROOM_PER_BYTE_HELD = 0.1;

export function serversOf(
  servers: readonly Server[],
  inventory: Inventory,
  spotChecks: SpotChecks,
  flawedSpreads: readonly string[],
): Assessment["servers"] {
  const troubleOf = (server: Server): Omit<TroubledServer, "name" | "zone"> | undefined => {
    if (!spotChecks.isUp(server)) {
      return { trouble: "down", since: server.isConnected ? undefined : server.changedAt / 1000 };
    }
    if (flawedSpreads.length > 0 && spotChecks.hasLostShares(server)) {
      return { trouble: "lost-shares" };
    }
    const availableBytes = server.version?.availableSpace ?? Infinity;
    if (availableBytes === 0) return { trouble: "full" };
    const held = inventory.lastCheck?.heldBytes[inventory.numberOf(server)] ?? 0;
    if (availableBytes < Math.max(LEAST_ROOM, LEAST_ROOM_PER_BYTE_HELD * held)) {
      return { trouble: "nearly-full", availableBytes };
    }
  };
  const listed = servers.flatMap((server) => {
    const trouble = troubleOf(server);
    return trouble ? { name: server.name, zone: server.zone ?? null, ...trouble } : [];
  });
  const units = new Set(servers.map(({ unit }) => unit));
  const removed = inventory.servers
    .filter(({ unit }, number) =>
      !units.has(unit) && flawedSpreads.some((s) => hasHolder(s, number))
    )
    .map(({ name }) => ({ name, zone: null, trouble: "removed" as const }));
  return {
    known: servers.length,
    answering: servers.filter((server) => spotChecks.isUp(server)).length,
    troubled: [...removed, ...listed].sort((a, b) =>
      TROUBLES.indexOf(a.trouble) - TROUBLES.indexOf(b.trouble) ||
      a.name.localeCompare(b.name, "en", { numeric: true })
    ),
  };
}
