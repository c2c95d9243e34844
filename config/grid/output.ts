// The files of one node's directory. The same grid and secrets always give the same bytes.

import { join } from "node:path";
import { formatFurl } from "../../core/addresses.ts";
import { TahoeError } from "../../base/errors.ts";
import { formatCertificate } from "../../core/grid_certificate.ts";
import { closestTo } from "../../base/spelling.ts";
import { essenceOf } from "../apply/occupant.ts";
import { CONFIG_FILE, INTRODUCERS_FILE, SERVERS_FILE } from "../compile.ts";
import { IDENTITY_FILES } from "../identity/identity_files.ts";
import { formatAssignment } from "../syntax/ini.ts";
import { formatIntroducers } from "../files/introducers_file.ts";
import type { Key } from "../keys/keys.ts";
import { markOf } from "../files/kind_mark.ts";
import type { ServerEntry } from "../node_config.ts";
import { readIfPresent } from "../files/node_files.ts";
import { formatServerEntry } from "../files/servers_file.ts";
import { ANNOUNCED_ID, formatZones } from "../files/zones.ts";
import { formatConfig } from "../output/write.ts";
import { certificateFileOf, certificatesOf, holdsCertificate } from "./certificates.ts";
import { type Grid, type GridNode, type GridValue, memoized } from "./grid.ts";
import { serviceFile } from "./identity.ts";
import { furlIn, Keyring } from "./keyring.ts";
import { withOverlayHosts } from "./overlays.ts";
import { rootFilesIn } from "./root_files.ts";
import type { SecretsOptions } from "./secret_store.ts";
import { isFurlKey, isOpenSection, isSwitchedOn, keyNamed, serviceOf, SERVICES } from "./table.ts";
import { formatUnit, unitNameOf } from "./unit.ts";

export type { SecretsOptions };

export interface OutputFile {
  readonly content: string;
  readonly mode: number;
  /** A FURL among the identity files also holds the node's addresses, which it updates itself. */
  readonly role: "config" | "identity" | "unit";
}

/** By path from the node's directory, in the order in which they are best written. */
export type NodeOutput = Map<string, OutputFile>;

const HEADER = "# Compiled from a grid file. `tahoe config apply` undoes changes made here.\n";

/** Makes no identity, and writes nothing. */
export function compileGridNode(
  grid: Grid,
  name: string,
  secrets: SecretsOptions = {},
): Promise<NodeOutput> {
  return outputsOf(grid, new Keyring(grid, secrets))(name);
}

/** For many nodes, which share the work on their lists of peers. */
export function outputsOf(grid: Grid, keyring: Keyring): (name: string) => Promise<NodeOutput> {
  const serversFile = memoized(async (names: readonly string[]) => {
    const servers = new Map<string, ServerEntry>();
    for (const name of names) servers.set(name, await keyring.serverNamed(name));
    return formatServers(servers);
  });
  const zonesPart = memoized(async (names: readonly string[]) => {
    const [listed, byId] = [new Set(names), new Map<string, string>()];
    for (const [name, zone] of grid.zones) {
      const id = grid.lock.get(name)?.nodeId ?? (await keyring.serverNamed(name)).id;
      if (listed.has(name) || ANNOUNCED_ID.test(id)) byId.set(id, zone);
    }
    return formatZones(byId);
  });
  const introducersFile = memoized(async (names: readonly string[]) => {
    const entries = [];
    for (const petname of names) {
      entries.push({ petname, furl: await keyring.introducerNamed(petname) });
    }
    return formatIntroducers(entries);
  });
  const rootFilesOf = rootFilesIn(grid, keyring, HEADER);

  return async (name) => {
    const node = nodeNamed(grid, name);
    const output: NodeOutput = new Map();
    const add = (role: OutputFile["role"], path: string, content: string, secret = false) => {
      const mode = secret || path.startsWith("private/") ? 0o600 : 0o644;
      output.set(path, { content, mode, role });
    };
    const identity = await keyring.identityOf(name);
    for (const [path, content] of identity.files) add("identity", path, content);
    const { kind } = node.config;
    if (kind === "client") {
      for (const service of SERVICES.filter((service) => isSwitchedOn(node.settings, service))) {
        add("identity", ...serviceFile(identity, service));
      }
      for (const [file, certificate] of await certificatesOf(node, (n) => keyring.secret(n))) {
        add("config", file, `${formatCertificate(certificate)}\n`);
      }
      for (const [file, content] of await rootFilesOf(node)) add("config", file, content);
      add("config", INTRODUCERS_FILE, await introducersFile(node.introducers));
      const zones = node.isClient ? await zonesPart(node.staticServers) : "";
      add("config", SERVERS_FILE, await serversFile(node.staticServers) + zones);
    }
    add("unit", unitNameOf(name), formatUnit(node));
    add("config", ...markOf(kind));
    // Last, because it is what makes the directory a node.
    const holdsSecret = node.values.some(({ reference }) => reference);
    const text = withOverlayHosts(await configFileOf(node, keyring), identity.files);
    add("config", CONFIG_FILE, text, holdsSecret);
    return output;
  };
}

export function nodeNamed(grid: Grid, name: string): GridNode {
  const node = grid.nodes.get(name);
  if (node) return node;
  const guess = closestTo(name, grid.nodes.keys());
  throw new TahoeError("usage", `${grid.path} has no node "${name}"`, {
    hint: grid.outside.has(name) ? "it is an outside one" : guess && `did you mean "${guess}"?`,
  });
}

/** The node whose identity is in `directory`, by the lock file. It needs none of the secrets. */
export async function nodeNameOf(grid: Grid, directory: string): Promise<string | undefined> {
  const certificate = await readIfPresent(join(directory, IDENTITY_FILES.certificate));
  const tubId = certificate && essenceOf(IDENTITY_FILES.certificate, certificate);
  return [...grid.nodes.keys()].find((name) => tubId && grid.lock.get(name)?.tubId === tubId);
}

function formatServers(servers: ReadonlyMap<string, ServerEntry>): string {
  for (const [[first], second] of Map.groupBy(servers, ([, { id }]) => id).values()) {
    if (second) throw new TahoeError("config", `"${first}" and "${second[0]}" are the same server`);
  }
  const entries = [...servers.values()].map(formatServerEntry);
  return entries.length === 0 ? "storage: {}\n" : `storage:\n${entries.join("")}`;
}

async function configFileOf({ values }: GridNode, keyring: Keyring): Promise<string> {
  const known = new Map<Key, string>();
  const open: GridValue[] = [];
  for (const value of values) {
    const [key, text] = [keyNamed(value), await textOf(value, keyring)];
    if (key) known.set(key, text);
    else open.push({ ...value, text });
  }
  // What is left of the keys that the table lacks is retired and harmless, or in an open section.
  const sections = [...Map.groupBy(open, ({ section }) => section)]
    .filter(([section]) => isOpenSection(section)).map(([section, values]) =>
      `\n[${section}]\n${
        values.map(({ name, text }) => `${formatAssignment(name, text)}\n`).join("")
      }`
    );
  return HEADER + formatConfig(known) + sections.join("");
}

async function textOf(value: GridValue, keyring: Keyring): Promise<string> {
  const [key, { reference }] = [keyNamed(value), value];
  if (holdsCertificate(value)) return certificateFileOf(value);
  if (!reference) return value.text;
  if ("node" in reference) {
    return formatFurl((await keyring.identityOf(reference.node)).furlOf(serviceOf(key)!));
  }
  const text = await keyring.secret(reference.secret);
  return isFurlKey(key) ? formatFurl(furlIn(text, reference.secret)) : text;
}
