// Whether the leases on declared directories are renewed before the grid's servers let them expire.

import type { Report } from "../diagnostic.ts";
import { KEYS } from "../keys/keys.ts";
import { usersOfDirectories } from "./directories.ts";
import { type Grid, type GridNode, memoized } from "./grid.ts";
import { type Reach, reachIn } from "./reach.ts";
import { rootsBesideAliases } from "./roots.ts";

const LEASE_SECONDS = 31 * 86_400;
const { "expire.enabled": EXPIRES, "expire.override_lease_duration": DURATION } = KEYS.storage;

export function checkRenewal({ nodes, directories }: Grid, report: Report): void {
  const expiring = [...nodes.values()].filter(expires).sort((a, b) => leaseOf(a) - leaseOf(b));
  if (expiring.length === 0 || directories.size === 0) return;
  const [usersOf, reachOf] = [usersOfDirectories(nodes), reachIn(nodes)];
  const serversIn = memoized((reach: Reach) => new Set(reach.servers()));
  const knows = (node: GridNode, { name }: GridNode) => serversIn(reachOf(node)).has(name);

  for (const { name, place } of directories.values()) {
    const users = [...usersOf.get(name) ?? []];
    const renewers = users.filter((node) => renews(node, name))
      .sort((a, b) => intervalOf(a) - intervalOf(b));
    for (const server of expiring) {
      if (users.length > 0 && !users.some((node) => knows(node, server))) continue;
      const renewer = renewers.find((node) => knows(node, server));
      // As for a node's own leases: one has to outlast a round that fails.
      if (renewer && intervalOf(renewer) <= leaseOf(server) / 2) continue;
      const expiry = `"${server.name}" expires leases`;
      if (renewer) {
        const keys = [[renewer, KEYS.upkeep.interval], [server, DURATION]] as const;
        const message = `${expiry}, and upkeep renews the directory "${name}" too seldom`;
        report.warning(place, "suspicious", message, {
          related: keys.flatMap(([{ settings }, key]) => settings.placeOf(key) ?? []),
          help: `make the upkeep interval of "${renewer.name}" half of ${DURATION.name} or less`,
        });
      } else {
        const message = `${expiry}, and no gateway's upkeep renews the directory "${name}" there`;
        report.warning(place, "suspicious", message, {
          related: [server.settings.placeOf(EXPIRES)!],
          help: 'its files will be deleted: give a gateway an alias for it and "upkeep: ' +
            '{ enabled: true }", and name that alias if upkeep has a list of aliases',
        });
      }
      break;
    }
  }
}

/** What is worth knowing, and is no mistake. */
export function notesOn({ nodes }: Grid): string[] {
  const servers = [...nodes.values()].filter(({ config }) => config.storage);
  if (servers.length === 0 || servers.some(expires)) return [];
  return ["no server in this file expires leases, so deleted files never free their space"];
}

function expires({ config: { storage } }: GridNode): boolean {
  return storage !== undefined && storage.expiry.enabled && storage.expiry.kinds.length > 0;
}

function leaseOf({ config }: GridNode): number {
  return config.storage!.expiry.leaseSeconds ?? LEASE_SECONDS;
}

function intervalOf({ config }: GridNode): number {
  return config.upkeep!.intervalMilliseconds / 1000;
}

function renews(node: GridNode, directory: string): boolean {
  const { config: { upkeep, backups = [] }, aliases } = node;
  if (!upkeep) return false;
  const listed = upkeep.aliases.length > 0 ? upkeep.aliases : [...aliases.keys()];
  const kept = [...listed, ...backups.map(({ target }) => target.alias)];
  return [...kept.map((name) => aliases.get(name)), ...rootsBesideAliases(node)]
    .some((root) => root?.kind === "directory" && root.name === directory);
}
