// The rules between nodes. Each takes time in proportion to the size of the file.

import { spareUnits } from "../../node/grid/policy.ts";
import { formatHint } from "../../core/addresses.ts";
import { closestTo } from "../../base/spelling.ts";
import type { Place, Report } from "../diagnostic.ts";
import { collide, ENDPOINT, isLoopback, TUB_ENDPOINTS, WEB_ENDPOINT } from "../syntax/endpoints.ts";
import { ALL_KEYS, KEYS } from "../keys/keys.ts";
import type { ListenEndpoint } from "../node_config.ts";
import type { Settings } from "../keys/settings.ts";
import { type DeclaredNode, memoized } from "./grid.ts";
import { locationsOf } from "./node.ts";
import { type Unmet, unmetDemand } from "../rules/resilience.ts";
import { perDemand, type Reach, reachIn } from "./reach.ts";
import { isSwitchedOn, keyNamed, serviceOf } from "./table.ts";
import { checkBackupTargets } from "./unattended.ts";

type Nodes = ReadonlyMap<string, DeclaredNode>;

const TUB_LOCATION = KEYS.node["tub.location"];
const LISTENING_KEYS = ALL_KEYS.filter(({ type }) =>
  type === ENDPOINT || type === WEB_ENDPOINT || type === TUB_ENDPOINTS
);

export function checkBetweenNodes(
  nodes: Nodes,
  zones: ReadonlyMap<string, string>,
  report: Report,
): void {
  const sure = [...nodes.values()].filter(({ unsure }) => !unsure);
  checkCollisions(sure, report);
  checkBackupTargets(sure, report);
  const reachOf = reachIn(nodes, zones);
  const unmetOn = perDemand(({ sites }, demand) => unmetDemand(sites(), demand));
  const needAddresses = memoized((names: readonly string[]) =>
    names.forEach((name) => needAddress(nodes.get(name), report))
  );
  for (const node of nodes.values()) {
    checkRole(node, report);
    checkReferences(node, nodes, report);
    needAddresses(node.introducers);
    needAddresses(node.staticServers);
  }
  for (const node of sure) {
    if (node.isClient) checkHappiness(node, reachOf(node), report);
    const demand = node.isClient && node.config?.client;
    if (demand && demand.surviveZones) {
      checkZones(node, reachOf(node), unmetOn(reachOf(node), demand), report);
    }
    checkPrivacy(node, reachOf(node), report);
  }
}

export function listenersOf(settings: Settings): (ListenEndpoint & { place?: Place })[] {
  return LISTENING_KEYS.filter((key) => isSwitchedOn(settings, key.section)).flatMap((key) =>
    [settings.get(key)].flat().filter((value) => typeof value === "object")
      .map((endpoint) => ({ ...endpoint as ListenEndpoint, place: settings.placeOf(key) }))
  );
}

function checkCollisions(nodes: readonly DeclaredNode[], report: Report): void {
  type Claim = { node: DeclaredNode; place: Place };
  const [blamed, clashing] = [new Set<string>(), new Set<DeclaredNode>()];
  const clash = (claim: Claim, rival: Claim, what: string, help: string) => {
    // A port that both inherit is not the mistake; the host that they share is.
    const [place, other] =
      claim.place === rival.place || lineOf(claim.place) === lineOf(rival.place)
        ? [claim.node.host?.place ?? claim.place, rival.node.host?.place ?? rival.place]
        : [claim.place, rival.place];
    if (blamed.has(lineOf(place)) || clashing.has(claim.node)) return;
    blamed.add(lineOf(place));
    clashing.add(claim.node);
    const message = `"${rival.node.name}" and "${claim.node.name}" both ${what}`;
    const related = lineOf(other) === lineOf(place) ? [] : [other];
    report.error(place, "conflict", message, { related, help });
  };

  const listening = memoized((_machineAndPort: string) =>
    new Map<string, Claim & ListenEndpoint>()
  );
  const claimed = new Map<string, Claim>();
  const claimOnce = (claim: Claim, what: string, help: string) => {
    const rival = claimed.get(what) ?? claim;
    claimed.set(what, rival);
    if (rival.node !== claim.node) clash(claim, rival, what, help);
  };
  for (const node of nodes) {
    const host = node.host?.value.toLowerCase();
    const machine = host && isLoopback({ host, port: 0 }) ? "localhost" : host;
    for (const endpoint of machine ? listenersOf(node.settings) : []) {
      const claim = { ...endpoint, node, place: endpoint.place ?? node.place };
      const taken = listening(`${machine} ${claim.port}`);
      const rival = [claim.host, "::", "0.0.0.0", "first IPv4", "first IPv6"]
        .map((slot) => taken.get(slot))
        .find((other) => other && other.node !== node && collide(other, claim));
      const what = `listen on port ${claim.port} of ${host}`;
      if (rival) clash(claim, rival, what, "give one of them another port or host");
      for (const slot of [claim.host, claim.host.includes(":") ? "first IPv6" : "first IPv4"]) {
        if (!taken.has(slot)) taken.set(slot, claim);
      }
    }
    for (const location of locationsOf(node.settings)) {
      const claim = { node, place: node.settings.placeOf(TUB_LOCATION)! };
      const what = `give out ${formatHint(location).toLowerCase()}`;
      claimOnce(claim, what, "give each an address of its own");
    }
    if (machine) {
      const what = `run in ${node.unit.directory} on ${machine}`;
      claimOnce({ node, place: node.host!.place }, what, "give each its own unit directory");
    }
  }
}

function lineOf({ span }: Place): string {
  return `${span?.line}:${span?.column}`;
}

function checkRole({ group, settings, place }: DeclaredNode, report: Report): void {
  const { enabled } = KEYS.storage;
  if (group === "introducers" || !settings.areValid(enabled)) return;
  if (settings.get(enabled) === (group === "servers")) return;
  const message = `storage is always ${group === "servers" ? "on" : "off"} under "${group}"`;
  report.error(settings.placeOf(enabled) ?? place, "conflict", message, {
    help: "remove this, or move the node: a server can serve the web API too",
  });
}

function checkReferences({ values }: DeclaredNode, nodes: Nodes, report: Report): void {
  for (const value of values) {
    if (!value.reference || !("node" in value.reference)) continue;
    const [name, service] = [value.reference.node, serviceOf(keyNamed(value))!];
    const target = nodes.get(name);
    if (!target) {
      const guess = guessIn(nodes)(name);
      report.error(value.valuePlace, "bad-value", `the grid has no node "${name}"`, {
        help: guess && `did you mean "${guess}"?`,
      });
    } else if (service === "introducer" && target.group !== "introducers") {
      report.error(value.valuePlace, "conflict", `"${name}" is not an introducer`);
    } else if (service !== "introducer" && !isSwitchedOn(target.settings, service)) {
      report.error(value.valuePlace, "conflict", `"${name}" runs no ${service}`, {
        help: `give it "${service}: { enabled: true }"`,
      });
    } else needAddress(target, report);
  }
}

const guesses = new WeakMap<Nodes, (name: string) => string | undefined>();
function guessIn(nodes: Nodes): (name: string) => string | undefined {
  if (!guesses.has(nodes)) guesses.set(nodes, memoized((name) => closestTo(name, nodes.keys())));
  return guesses.get(nodes)!;
}

function needAddress(node: DeclaredNode | undefined, report: Report): void {
  if (!node || node.unsure || !node.settings.areValid(TUB_LOCATION)) return;
  if (locationsOf(node.settings).length > 0) return;
  const message = "other nodes are given this node's address, so it has to be written out";
  report.error(node.settings.placeOf(TUB_LOCATION) ?? node.place, "conflict", message, {
    help: 'set "host:" and "port:", or list an address in tub.location',
  });
}

function checkHappiness(node: DeclaredNode, { writable, open }: Reach, report: Report): void {
  const { "shares.happy": HAPPY, "shares.total": TOTAL } = KEYS.client;
  const { settings } = node;
  const happy = settings.get(HAPPY);
  // A happy above total has been reported.
  const isMet = open || spareUnits(writable, { happy }) >= 0;
  if (isMet || !settings.areValid(HAPPY) || happy > settings.get(TOTAL)) return;
  const place = settings.placeOf(HAPPY);
  const message = `shares.happy (${happy}${place ? "" : " by default"}) is above the number of ` +
    `servers that take shares (${writable}), so every upload would fail`;
  // A server's web API is often there only for its status.
  const severity = node.group === "gateways" ? "error" : "warning";
  report.add(severity, place ?? { file: node.place.file }, "conflict", message, {
    help: "add servers, or lower shares.happy in the client section",
  });
}

function checkZones(
  node: DeclaredNode,
  { open }: Reach,
  unmet: Unmet | undefined,
  report: Report,
): void {
  if (!unmet) return;
  const place = node.settings.placeOf(KEYS.client["shares.survive_zones"])!;
  const message = unmet.message +
    (open ? ", unless an outside introducer brings more servers" : "");
  const severity = node.group === "gateways" && !open ? "error" : "warning";
  report.add(severity, place, "conflict", message, { help: unmet.help });
}

function checkPrivacy({ settings }: DeclaredNode, { onlyTcp }: Reach, report: Report): void {
  const [REVEAL, ROUTE] = [KEYS.node["reveal-IP-address"], KEYS.connections.tcp];
  const route = settings.get(ROUTE);
  if (route === "tor" || (route === "tcp" && settings.get(REVEAL))) return;
  const peers = onlyTcp.introducers ? "introducers" : onlyTcp.servers && "servers";
  if (!peers || !settings.areValid(REVEAL, ROUTE)) return;
  const [place, ...related] = [REVEAL, ROUTE].flatMap((key) => settings.placeOf(key) ?? []);
  const message = `a node that may not use plain TCP is given ${peers} with only tcp: addresses`;
  report.error(place, "conflict", message, {
    related,
    help: "give them tor: or i2p: addresses, or set [connections] tcp = tor",
  });
}
