// Describes existing nodes in a grid file. Whatever is secret is set apart, under a name.

import { isDeepStrictEqual } from "node:util";
import { formatFurl, type Furl } from "../../core/addresses.ts";
import { toBase32 } from "../../core/base32.ts";
import { TahoeError } from "../../base/errors.ts";
import { type Key, KEYS } from "../keys/keys.ts";
import type { ServerEntry } from "../node_config.ts";
import { formatServerEntry } from "../files/servers_file.ts";
import { type AdoptedNode, freeName } from "./adopt.ts";
import { type Declaration, formatGridFile, type Lines } from "./format.ts";
import { formatIdentity } from "./identity.ts";
import { UNIT_PATH } from "./layer.ts";
import { entryOf, formatDirectoryKey, indexOf } from "./directory_keys.ts";
import { importDirectories, rootFor } from "./import_roots.ts";
import type { LockFile } from "./lock.ts";
import { addressValues, DEFAULT_PORTS, impliedValues, locationsOf } from "./node.ts";
import { concernsIntroducers, hasFrontEnd, isFurlKey, isSwitchedOn, looksSecret } from "./table.ts";
import { serviceOf } from "./table.ts";
import { DROP_UPLOAD_ROOT } from "./unattended.ts";

export interface Imported {
  readonly text: string;
  readonly lock: LockFile;
  /** By their entries in the secret store. */
  readonly secrets: ReadonlyMap<string, string>;
}

const { "tub.port": TUB_PORT, "tub.location": TUB_LOCATION } = KEYS.node;

export function importGrid(nodes: readonly AdoptedNode[], recipients: readonly string[]): Imported {
  for (const [first, second] of Map.groupBy(nodes, ({ identity }) => identity.tubId).values()) {
    if (!second) continue;
    const both = `${first.config.directory} and ${second.config.directory}`;
    throw new TahoeError("conflict", `${both} have the same identity`, { hint: "import only one" });
  }
  const peers = new Peers(nodes);
  const directories = importDirectories(nodes, (wish) => peers.freeName(wish));
  const used = nodes.map(({ config }) => ({
    introducers: config.introducers.map(({ petname, furl }) => peers.introducer(furl, petname)),
    servers: config.staticServers.map((server) => peers.server(server)),
  }));
  const zones = zonesOf(nodes, peers);
  const all = (group: string, among: readonly { group: string; name: string }[]) =>
    among.filter((each) => each.group === group).map(({ name }) => name);
  const everyone = [...nodes, ...peers.outside];
  const [introducers, servers] = [all("introducers", everyone), all("servers", everyone)];
  const outsideServers = all("servers", peers.outside);

  const declarations = nodes.map((node, i): Declaration => {
    const { name, group, config: { directory }, settings } = node;
    const lines = linesOf(node, peers);
    if (zones.has(name)) lines.set("zone", zones.get(name)!);
    const choose = (field: string, names: string[], implied: string[], every: string[]) => {
      if (isDeepStrictEqual(new Set(names), new Set(implied))) return;
      const whole = new Set(names).size === every.length;
      lines.set(field, names.length === 0 ? "none" : whole ? "all" : [...new Set(names)]);
    };
    if (group !== "introducers") {
      choose("use_introducers", used[i].introducers, introducers, introducers);
      const implied = used[i].introducers.length > 0 ? outsideServers : servers;
      const isClient = group === "gateways" || hasFrontEnd(settings);
      choose("static_servers", used[i].servers, isClient ? implied : [], servers);
    }
    for (const [alias, cap] of node.aliases) {
      lines.set(`aliases ${alias}`, rootFor(cap, directories) ?? peers.hidden(cap, alias));
    }
    if (node.dropUploadCap) {
      const cap = node.dropUploadCap;
      const root = rootFor(cap, directories) ?? peers.hidden(cap, "drop-upload");
      lines.set(`drop_upload ${DROP_UPLOAD_ROOT}`, root);
    }
    // Relative paths, and so its shares, are found from there.
    if (UNIT_PATH.test(directory) && directory !== `/var/lib/tahoe/${name}`) {
      lines.set("unit directory", directory);
    }
    return { group, name, lines };
  });
  return {
    text: formatGridFile(
      declarations,
      peers.outside.map((peer) => ({ ...peer, zone: zones.get(peer.name) })),
      recipients,
      directories.map(({ name }) => name),
    ),
    lock: {
      nodes: new Map(nodes.map(({ name, identity }) => [name, identity])),
      directories: new Map(directories.map((each) => [each.name, indexOf(each)])),
    },
    secrets: new Map([
      ...nodes.map((node) =>
        [`${node.name}.identity`, formatIdentity(node.identityFiles)] as const
      ),
      ...directories.map((each) => [entryOf(each.name), formatDirectoryKey(each)] as const),
      ...[...peers.secrets].map(([text, name]) => [`${name}.secret`, text] as const),
    ]),
  };
}

/** By the server's name. A grid file gives a server one zone, and none to one that it does not name. */
function zonesOf(nodes: readonly AdoptedNode[], peers: Peers): Map<string, string> {
  const names = new Map(nodes.map(({ name, identity }) => [identity.server?.id, name]));
  const zones = new Map<string, string>();
  for (const { config } of nodes) {
    const listed = new Map(config.staticServers.map((one) => [one.id, peers.server(one)]));
    for (const [id, zone] of config.zones ?? []) {
      const name = listed.get(id) ?? names.get(id);
      if (name === undefined) {
        const message =
          `${config.directory} puts ${id} in zone "${zone}", and that server is not imported`;
        throw new TahoeError("config", message, {
          hint: 'import its directory too, or give its entry under "storage:" in servers.yaml',
        });
      }
      if ((zones.get(name) ?? zone) !== zone) {
        throw new TahoeError(
          "conflict",
          `"${name}" is put in both "${zones.get(name)}" and "${zone}"`,
          {
            hint: "make the zones in the gateways' servers.yaml agree",
          },
        );
      }
      zones.set(name, zone);
    }
  }
  return zones;
}

function linesOf(node: AdoptedNode, peers: Peers): Lines {
  const { name, group, settings } = node;
  const lines: Lines = new Map();
  const implied = impliedValues(group, name);
  const written = (key: Key) => settings.placeOf(key) && settings.textOf(key);
  const [location] = locationsOf(settings);
  const address = location && addressValues(location.host, location.port);
  const same = (key: Key, text: string | undefined) =>
    text !== undefined && isDeepStrictEqual(settings.get(key), key.type.parse(text));
  if (location?.port && same(TUB_PORT, address.listen) && same(TUB_LOCATION, address.location)) {
    lines.set("host", location.host).set("port", String(location.port));
    implied.set(TUB_PORT, address.listen).set(TUB_LOCATION, address.location);
  } else if (DEFAULT_PORTS[group]) {
    lines.set(`node ${TUB_PORT.name}`, written(TUB_PORT) ?? null);
    lines.set(`node ${TUB_LOCATION.name}`, written(TUB_LOCATION) ?? "AUTO");
  }

  for (const key of settings.keys) {
    if (group === "introducers" && !concernsIntroducers(key.section)) continue;
    // That one is among the node's introducers.
    if (key === KEYS.client["introducer.furl"] || same(key, implied.get(key))) continue;
    const [line, text] = [`${key.section} ${key.name}`, written(key)];
    if (text === undefined) {
      if (implied.has(key)) lines.set(line, null);
    } else if (isFurlKey(key)) {
      const furl = settings.get(key) as Furl | undefined;
      if (furl) lines.set(line, peers.reference(key, furl));
    } else lines.set(line, peers.hidden(text, key.name));
  }
  for (const { section, name, text } of node.openAssignments) {
    lines.set(`${section} ${name}`, peers.hidden(text, name));
  }
  return lines;
}

/** Gives each address a name: that of the node whose address it is, or else a secret's. */
class Peers {
  readonly outside: { group: "introducers" | "servers"; name: string }[] = [];
  /** Names by value. */
  readonly secrets = new Map<string, string>();
  readonly #taken: Set<string>;
  readonly #byTub: Map<string, AdoptedNode>;

  constructor(nodes: readonly AdoptedNode[]) {
    this.#taken = new Set(nodes.map(({ name }) => name));
    this.#byTub = new Map(nodes.map((node) => [node.identity.tubId, node]));
  }

  freeName(wish: string): string {
    return freeName(wish, this.#taken);
  }

  introducer(furl: Furl, petname: string): string {
    const wish = petname === "default" ? "introducer" : petname;
    return this.#offering("introducer", furl) ??
      this.#outside("introducers", formatFurl(furl), wish);
  }

  /** An entry that was written by hand may place shares in another order, so it is kept as it is. */
  server(server: ServerEntry): string {
    const node = this.#byTub.get(toBase32(server.furl.tubId));
    const essence = ({ id, furl, permutationSeed }: ServerEntry) =>
      [id, formatFurl(furl), toBase32(permutationSeed)].join(" ");
    if (node?.identity.server && essence(node.identity.server) === essence(server)) {
      return node.name;
    }
    const text = `storage:\n${formatServerEntry(server)}`;
    return this.#outside("servers", text, server.nickname || "server");
  }

  reference(key: Key, furl: Furl): object {
    const service = serviceOf(key);
    const node = service && this.#offering(service, furl);
    return node ? { node } : { secret: this.#secret(formatFurl(furl), key.name) };
  }

  hidden(text: string, wish: string): string | object {
    return looksSecret(text) ? { secret: this.#secret(text, wish) } : text;
  }

  #offering(service: string, furl: Furl): string | undefined {
    const node = this.#byTub.get(toBase32(furl.tubId));
    if (!node || (node.group === "introducers") !== (service === "introducer")) return;
    const offers = isSwitchedOn(node.settings, service) &&
      formatFurl(node.identity.furlOf(service)) === formatFurl(furl);
    return offers ? node.name : undefined;
  }

  #outside(group: "introducers" | "servers", text: string, wish: string): string {
    const name = this.#secret(text, wish);
    if (!this.outside.some((peer) => peer.name === name)) this.outside.push({ group, name });
    return name;
  }

  #secret(text: string, wish: string): string {
    if (!this.secrets.has(text)) this.secrets.set(text, this.freeName(wish));
    return this.secrets.get(text)!;
  }
}
