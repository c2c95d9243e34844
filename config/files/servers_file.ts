// private/servers.yaml: the storage servers that a gateway knows without an introducer, and the zones
// of any servers.

import { Scalar, stringify } from "yaml";
import { closestTo } from "../../base/spelling.ts";
import type { Report } from "../diagnostic.ts";
import type { Route, ServerEntry, Zones } from "../node_config.ts";
import { checkHiddenRoute } from "../rules/privacy_rules.ts";
import { announcementOf, readAnnouncement, readCertificates } from "./server_entry.ts";
import { CERTIFICATES_FIELD, FURL_FIELD, NURLS_FIELD, SEED_FIELD } from "./server_entry.ts";
import type { SourceFile } from "../syntax/source.ts";
import { YamlFile } from "../syntax/yaml_file.ts";
import { readZones } from "./zones.ts";

const FIELDS = ["nickname", FURL_FIELD, NURLS_FIELD, SEED_FIELD, CERTIFICATES_FIELD];
/** How each kind of hint may be dialled. */
const ROUTES = new Map<string, readonly Route[]>([["tcp", ["tcp", "tor", "disabled"]], ["tor", [
  "tor",
  "disabled",
]], ["i2p", ["i2p", "disabled"]]]);

export function readServers(file: SourceFile, report: Report, isHidden = false): ServerEntry[] {
  return readServersFile(file, report, isHidden).servers;
}

export function readServersFile(
  file: SourceFile,
  report: Report,
  isHidden = false,
): { servers: ServerEntry[]; zones: Zones } {
  const yaml = YamlFile.read(file, report);
  if (!yaml) return { servers: [], zones: new Map() };
  const root = yaml.mapping(yaml.root, [], ["storage", "zones"]);
  const entries = yaml.mapping(root?.storage, ["storage"]);
  const idsByTub = new Map<string, string>();
  const servers = Object.entries(entries ?? {}).flatMap(([id, entry]) => {
    const server = readServer(yaml, id, entry, report);
    if (!server) return [];
    if (isHidden) {
      checkHiddenRoute(server, yaml.placeOf(["storage", id, "connections", "tcp"]), report);
    }
    const twin = idsByTub.get(server.furl.tubId.toHex());
    idsByTub.set(server.furl.tubId.toHex(), id);
    if (twin !== undefined) {
      const message = `"${id}" has the tub ID of "${twin}", so one server counts as two`;
      report.warning(yaml.placeOf(["storage", id]), "conflict", message, {
        related: [yaml.placeOf(["storage", twin])],
        help: "remove one of them, or shares.happy promises less than it says",
      });
    }
    return server;
  });
  const listed = new Set(Object.keys(entries ?? {}));
  return { servers, zones: readZones(yaml, root?.zones, { listed, servers }, report) };
}

/** One server's lines, indented to sit under `storage:`. */
export function formatServerEntry(server: ServerEntry): string {
  // Python reads YAML 1.1, in which many plain words are not text.
  const nickname = Object.assign(new Scalar(server.nickname), { type: Scalar.QUOTE_DOUBLE });
  const { id, connections } = server;
  const entry = { [id]: { ann: { ...announcementOf(server), nickname }, connections } };
  return stringify(entry, { lineWidth: 0, version: "1.1" }).replace(/^(?=.)/gm, "  ");
}

function readServer(
  yaml: YamlFile,
  id: string,
  value: unknown,
  report: Report,
): ServerEntry | undefined {
  const path = ["storage", id];
  const entry = yaml.mapping(value, path, ["ann", "connections"]);
  const announcement = entry && yaml.mapping(entry.ann, [...path, "ann"]);
  if (!entry || !announcement) return;

  const routes = yaml.mapping(entry.connections, [...path, "connections"], [...ROUTES.keys()]);
  const connections: Record<string, Route> = {};
  for (const [kind, allowed] of ROUTES) {
    if (routes?.[kind] === undefined) continue;
    const route = allowed.find((route) => route === routes[kind]);
    const place = yaml.placeOf([...path, "connections", kind]);
    if (route) connections[kind] = route;
    else report.error(place, "bad-value", `${kind}: has to be one of ${allowed.join(", ")}`);
  }

  // An announcement may hold any field, so only a near miss of one that is absent is a mistake.
  const absent = FIELDS.filter((field) => !(field in announcement));
  const misspelt = new Set<string>();
  for (const name of Object.keys(announcement).filter((name) => !FIELDS.includes(name))) {
    const guess = closestTo(name, absent);
    if (!guess) continue;
    misspelt.add(guess);
    const place = yaml.placeOf([...path, "ann", name], "key");
    report.error(place, "unknown-key", `"ann" has no key "${name}"`, {
      help: `did you mean "${guess}"?`,
    });
  }

  for (const problem of readCertificates(announcement).problems) {
    const place = yaml.placeOf([...path, "ann", ...problem.path]);
    report.error(place, "bad-value", `server "${id}": ${problem.message}`, {
      help: "list what `tahoe grid-manager sign` printed",
    });
  }
  const { server, problems } = readAnnouncement(id, announcement);
  for (const problem of problems) {
    const [field] = problem.path;
    if (misspelt.has(field)) continue;
    const code = field in announcement ? "bad-value" : "missing-key";
    const place = yaml.placeOf([...path, "ann", ...problem.path]);
    report.error(place, code, `server "${id}": ${problem.message}`, {
      help: "copy the entry that `tahoe create-node` printed for this server",
    });
  }
  return server && routes && Object.keys(routes).length > 0 ? { ...server, connections } : server;
}
