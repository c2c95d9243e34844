// One node, from its layers: what its role implies, then shared defaults, then its own lines.

import { isIPv6 } from "node:net";
import { formatHint, type Location, parseHint } from "../../core/addresses.ts";
import { compileAssignments } from "../compile.ts";
import type { Place } from "../diagnostic.ts";
import { isLoopback } from "../syntax/endpoints.ts";
import { type Key, KEYS } from "../keys/keys.ts";
import type { Settings } from "../keys/settings.ts";
import { mergeAccounts } from "./accounts.ts";
import type { DeclaredNode, GridValue, Group } from "./grid.ts";
import { NO_NAMES } from "./layer.ts";
import type { Layer, Reader } from "./block.ts";
import { addOverlayValues } from "./overlays.ts";
import { mergeAliases } from "./roots.ts";
import { hasFrontEnd, idOf } from "./table.ts";
import { mergeDropUploadRoot } from "./unattended.ts";

const { "tub.port": TUB_PORT, "tub.location": TUB_LOCATION } = KEYS.node;
export const DEFAULT_PORTS = { introducers: 8097, servers: 8098, gateways: undefined };

/** The values that a node has for being in its group. */
export function impliedValues(group: Group, name: string): Map<Key, string> {
  const values = new Map<Key, string>([[KEYS.node.nickname, name]]);
  if (group === "servers") values.set(KEYS.storage.enabled, "true");
  if (group !== "gateways") return values;
  return values.set(KEYS.storage.enabled, "false")
    .set(KEYS.node["web.port"], "tcp:3456:interface=127.0.0.1")
    .set(TUB_PORT, "disabled").set(TUB_LOCATION, "disabled");
}

/** What `host` and `port` stand for. A node that others dial on loopback listens only there. */
export function addressValues(host: string, port: number): { listen: string; location: string } {
  const only = isLoopback({ host, port })
    ? `:interface=${host === "localhost" ? "127.0.0.1" : host.replaceAll(":", "\\:")}`
    : "";
  return {
    listen: `${isIPv6(host) ? "tcp6" : "tcp"}:${port}${only}`,
    location: formatHint({ network: "tcp", host, port }),
  };
}

/** The addresses that are written out, which are all that can be known before the node runs. */
export function locationsOf(settings: Settings): Location[] {
  const hints = settings.get(TUB_LOCATION);
  return Array.isArray(hints) ? hints.flatMap((hint) => parseHint(hint) ?? []) : [];
}

export function declareNode(
  { yaml, report, peers }: Reader,
  group: Group,
  name: string,
  layers: readonly Layer[],
  outsideServers: readonly string[],
): DeclaredNode {
  const place = yaml.placeOf([group, name], "key");
  const last = <Field extends keyof Layer>(field: Field) =>
    layers.findLast((layer) => layer[field] !== undefined)?.[field];
  const merged = mergeValues(group, name, layers, yaml.placeOf([group], "key"));
  let unsure = layers.some((layer) => layer.unsure);
  if (!merged.has(idOf(TUB_LOCATION)) && group !== "gateways") {
    if (!unsure) {
      report.error(place, "missing-key", `"${name}" has no host, so no other node can dial it`, {
        help: 'add "host:" with the name or address that others reach it by',
      });
    }
    unsure = true;
    merged.set(idOf(TUB_LOCATION), valueAt(place, TUB_LOCATION, "AUTO"));
  }

  const inUnit = (field: keyof Layer["unit"]) =>
    layers.findLast(({ unit }) => unit[field])?.unit[field];
  const unit = {
    directory: inUnit("directory") ?? `/var/lib/tahoe/${name}`,
    user: inUnit("user") ?? "tahoe",
    executable: inUnit("executable") ?? "/usr/local/bin/tahoe",
  };
  const accounts = mergeAccounts(merged, layers, report);
  const values = [...merged.values()];
  const kind = group === "introducers" ? "introducer" : "client";
  const refused = layers.flatMap((layer) => layer.refused);
  const compiled = compileAssignments(unit.directory, values, place, kind, refused);
  for (const found of compiled.diagnostics) {
    report.add(found.severity, found, found.code, found.message, found);
  }

  const settings = compiled.settings!;
  const isClient = group === "gateways" || (group === "servers" && hasFrontEnd(settings));
  const introducers = kind === "client" ? last("introducers") ?? peers.introducers.list : NO_NAMES;
  const introduced = introducers.length > 0 || settings.get(KEYS.client["introducer.furl"]);
  // A server's address lets its holder store shares, so only nodes that need it are given it.
  const toldToServer = layers.slice(1).findLast((layer) => layer.staticServers)?.staticServers;
  const staticServers = isClient
    ? last("staticServers") ?? (introduced ? outsideServers : peers.servers.list)
    : (kind === "client" && toldToServer) || NO_NAMES;
  const dialled = locationsOf(settings).find(({ network }) => network === "tcp");
  const host = last("host") ??
    (dialled && { value: dialled.host, place: settings.placeOf(TUB_LOCATION)! });
  const { config } = compiled;
  const aliases = mergeAliases({ group, isClient }, layers, report);
  const dropUploadRoot = mergeDropUploadRoot({ group, settings, unsure }, layers, report);
  const peersOfNode = { introducers, staticServers, isClient, accounts, aliases, dropUploadRoot };
  return { name, group, place, host, values, settings, config, unit, unsure, ...peersOfNode };
}

function mergeValues(
  group: Group,
  name: string,
  layers: readonly Layer[],
  groupPlace: Place,
): Map<string, GridValue> {
  const merged = new Map<string, GridValue>();
  const set = (place: Place, key: Key, text: string) =>
    merged.set(idOf(key), valueAt(place, key, text));
  for (const [key, text] of impliedValues(group, name)) set(groupPlace, key, text);

  const host = layers.findLast((layer) => layer.host)?.host;
  const given = layers.findLast((layer) => layer.port)?.port;
  const port = given?.value ?? DEFAULT_PORTS[group];
  // `host` and `port` take effect where they are written: later lines override them.
  const [hostDepth, portDepth] = (["host", "port"] as const)
    .map((field) => Math.max(0, layers.findLastIndex((layer) => layer[field])));
  layers.forEach((layer, depth) => {
    if (port) {
      const { listen, location } = addressValues(host?.value ?? "", port);
      if (depth === portDepth) set(given?.place ?? groupPlace, TUB_PORT, listen);
      if (host && depth === Math.max(hostDepth, portDepth)) set(host.place, TUB_LOCATION, location);
    }
    for (const [id, value] of layer.values) value ? merged.set(id, value) : merged.delete(id);
  });
  const isWritten = (key: Key) => layers.some(({ values }) => values.get(idOf(key)));
  addOverlayValues(merged, name, port ?? DEFAULT_PORTS.servers, isWritten);
  return merged;
}

function valueAt(place: Place, { section, name }: Key, text: string): GridValue {
  return { section, name: name.toLowerCase(), text, keyPlace: place, valuePlace: place };
}
