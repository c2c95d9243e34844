// Holds a node's demand on zones against the servers that its own files name.

import { KEYS } from "../keys/keys.ts";
import type { NodeConfig } from "../node_config.ts";
import { describeResilience, type Site, sitesOf, unmetDemand } from "./resilience.ts";
import { broken, type RuleContext } from "./rule_context.ts";

const { "shares.survive_zones": SURVIVE, "shares.needed": NEEDED, "shares.total": TOTAL } =
  KEYS.client;

export function checkZones(context: RuleContext, config: NodeConfig): void {
  const { client, zones, introducers } = config;
  // That much has been reported as a conflict between the keys.
  if (!client.surviveZones || client.needed + client.surviveZones > client.total) return;
  const sites = sitesIn(config);
  const unmet = sites.length > 0 && unmetDemand(sites, client);
  if (!zones) {
    const message = "no zone is set, so every server counts as a site of its own";
    broken(context, [SURVIVE], "suspicious", message, {
      severity: "warning",
      help: 'list the IDs of each site\'s servers under "zones:" in private/servers.yaml',
    });
  }
  if (!unmet || (!zones && introducers.length > 0)) return;
  const isOpen = introducers.length > 0;
  const message = unmet.message + (isOpen ? ", unless an introducer brings more servers" : "");
  broken(context, [SURVIVE, NEEDED, TOTAL], "conflict", message, {
    severity: isOpen ? "warning" : "error",
    help: unmet.help,
  });
}

/** Nothing for a node that has no zones. */
export function zoneSummaryOf(config: NodeConfig): string[] | undefined {
  if (!config.zones) return undefined;
  return describeResilience(sitesIn(config), config.client, config.introducers.length > 0);
}

function sitesIn({ staticServers, zones = new Map(), introducers }: NodeConfig): Site[] {
  const byUnit = Map.groupBy(staticServers, ({ furl }) => furl.tubId.toHex());
  const listed = new Set(staticServers.map(({ id }) => id));
  const announced = introducers.length > 0 ? [...zones].filter(([id]) => !listed.has(id)) : [];
  return sitesOf([
    ...[...byUnit.values()].map((names) => names.map(({ id }) => zones.get(id)).find(Boolean)),
    ...announced.map(([, zone]) => zone),
  ]);
}
