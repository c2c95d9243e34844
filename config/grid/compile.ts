// The grid compiler: a grid file's bytes in, a Grid and diagnostics out. It does no I/O.

import { Encrypter } from "age-encryption";
import { type Diagnostic, Report } from "../diagnostic.ts";
import { checkCutoff } from "../rules/expiry_rules.ts";
import type { SourceFile } from "../syntax/source.ts";
import { type Mapping, YamlFile } from "../syntax/yaml_file.ts";
import { checkSecretNames, readGridDirectories } from "./directories.ts";
import { type Grid, GRID_VERSION, type GridNode, type Group, GROUPS } from "./grid.ts";
import { NAME, NAME_RULE } from "./grid.ts";
import { readLayer } from "./layer.ts";
import type { Layer, Reader } from "./block.ts";
import { checkRenewal } from "./leases.ts";
import { emptyLockFile, readLock } from "./lock.ts";
import { strictMapping } from "./mapping.ts";
import { declareNode } from "./node.ts";
import { checkBetweenNodes } from "./rules.ts";
import { concernsIntroducers } from "./table.ts";

export interface CompiledGrid {
  /** Absent if any diagnostic is an error. */
  readonly grid?: Grid;
  readonly diagnostics: Diagnostic[];
}

type Source = Pick<Reader, "yaml" | "report">;
type Entry = { group: Group; name: string; value: unknown };

export function compileGrid(
  file: SourceFile,
  lockFile?: SourceFile,
  now = Date.now(),
): CompiledGrid {
  const report = new Report();
  const yaml = YamlFile.read(file, report);
  const root = yaml?.mapping(yaml.root, []);
  if (!yaml || !root || !hasKnownVersion({ yaml, report }, root)) {
    return { diagnostics: report.diagnostics };
  }
  const source = { yaml, report };
  const known = ["version", "age_recipients", "directories", "defaults", ...GROUPS];
  strictMapping(source, root, [], known);
  // They may be under a key that was misspelt.
  const isAbsent = report.failed && root.directories === undefined;
  const directories = isAbsent ? undefined : readGridDirectories(source, root.directories);
  const ageRecipients = readRecipients(source, root.age_recipients);
  const entries = readEntries(source, root);
  const peersIn = (group: Group) => {
    const list = entries.filter((entry) => entry.group === group).map(({ name }) => name);
    return { list, set: new Set(list) };
  };
  const peers = { introducers: peersIn("introducers"), servers: peersIn("servers") };
  const reader = { ...source, peers, directories };
  const outside = new Map(entries.flatMap((entry) => readOutside(source, entry)));
  const outsideServers = peers.servers.list.filter((name) => outside.has(name));
  // What is missing may be under a key that was misspelt.
  const defaults = readDefaults(reader, root.defaults, report.failed);

  const zones = new Map<string, string>();
  const noteZone = (group: Group, name: string, layers: readonly Layer[]): void => {
    const zone = layers.findLast((layer) => layer.zone !== undefined)?.zone;
    if (zone && group === "servers") zones.set(name, zone);
  };
  const nodes = new Map(
    entries.filter(({ name }) => !outside.has(name)).map(({ group, name, value }) => {
      const layers = [...defaults[group], readLayer(reader, value, [group, name])];
      noteZone(group, name, layers);
      return [name, declareNode(reader, group, name, layers, outsideServers)];
    }),
  );
  for (const { group, name, value } of entries.filter(({ name }) => outside.has(name))) {
    noteZone(group, name, [
      readLayer(reader, { zone: (value as Mapping).zone ?? null }, [group, name]),
    ]);
  }
  if (nodes.size === 0 && !report.failed) {
    report.error({ file: file.path }, "missing-key", "the grid has no node", {
      help: `declare one under ${GROUPS.join(", ")}`,
    });
  }
  checkBetweenNodes(nodes, zones, report);
  if (directories) checkSecretNames(directories, nodes, outside.values(), report);
  const declared = !report.failed && directories ? { nodes, directories } : undefined;
  const locked = lockFile ? readLock(lockFile, report, declared) : emptyLockFile();
  if (!declared || report.failed) return { diagnostics: withoutRepeats(report.diagnostics) };
  const grid = {
    path: file.path,
    nodes: nodes as Map<string, GridNode>,
    outside,
    zones,
    ageRecipients,
    lock: locked.nodes,
    directories: declared.directories,
    lockedDirectories: locked.directories,
  };
  for (const { config, settings } of grid.nodes.values()) {
    checkCutoff(config, settings, report, now);
  }
  checkRenewal(grid, report);
  return { grid, diagnostics: withoutRepeats(report.diagnostics) };
}

function hasKnownVersion({ yaml, report }: Source, { version }: Mapping): boolean {
  if (version === String(GRID_VERSION)) return true;
  if (version === undefined) {
    report.error({ file: yaml.placeOf([]).file }, "missing-key", "the file has no version", {
      help: `a grid file starts with "version: ${GRID_VERSION}"; \`tahoe config init\` writes one`,
    });
  } else {
    const message = `this tahoe reads grid files of version ${GRID_VERSION} only`;
    report.error(yaml.placeOf(["version"]), "bad-value", message, {
      help: "a later version needs a later tahoe",
    });
  }
  return false;
}

function readRecipients({ yaml, report }: Source, value: unknown): string[] {
  return [value ?? []].flat().filter((item, i): item is string => {
    if (isAgeRecipient(item)) return true;
    // The line is left out: a private key is the likeliest thing to find here.
    const { file, span } = yaml.placeOf(["age_recipients", i]);
    const place = { file, span: span && { ...span, source: span.source.replace(/\w/g, "*") } };
    report.error(place, "bad-value", "this is not an age recipient", {
      help: "give the public key, age1..., that `age-keygen -y KEYFILE` prints",
    });
    return false;
  });
}

export function isAgeRecipient(text: unknown): boolean {
  try {
    if (typeof text === "string") new Encrypter().addRecipient(text);
    return typeof text === "string";
  } catch {
    return false;
  }
}

function readEntries({ yaml, report }: Source, root: Mapping): Entry[] {
  const groups = new Map<string, Group>();
  return GROUPS.flatMap((group) =>
    Object.entries(yaml.mapping(root[group], [group]) ?? {}).flatMap(([name, value]) => {
      const place = yaml.placeOf([group, name], "key");
      const earlier = groups.get(name);
      if (earlier) {
        report.error(place, "conflict", `there are two nodes named "${name}"`, {
          related: [yaml.placeOf([earlier, name], "key")],
          help: "rename one of them",
        });
        return [];
      }
      if (!NAME.test(name)) {
        report.error(place, "bad-value", `"${name}" cannot be a node's name`, {
          help: `${NAME_RULE}; a nickname can be any text`,
        });
      }
      groups.set(name, group);
      return { group, name, value };
    })
  );
}

function readOutside(source: Source, { group, name, value }: Entry): [string, string][] {
  if (group === "gateways" || !value || !Object.hasOwn(value, "secret")) return [];
  const { secret } = strictMapping(source, value, [group, name], ["secret", "zone"]);
  if (typeof secret !== "string" || !NAME.test(secret)) {
    const place = source.yaml.placeOf([group, name, "secret"]);
    source.report.error(place, "bad-value", '"secret" takes the name of a secret, not its value', {
      help: `${NAME_RULE}; store the value with \`tahoe config secrets GRIDFILE --set NAME\``,
    });
  }
  return [[name, String(secret)]];
}

function readDefaults(reader: Reader, value: unknown, unsure: boolean): Record<Group, Layer[]> {
  const known = ["all", ...GROUPS];
  const defaults = strictMapping(reader, value, ["defaults"], known);
  const [all, introducers, servers, gateways] = known
    .map((name) => readLayer(reader, defaults[name], ["defaults", name]));
  all.unsure ||= unsure || Object.keys(defaults).some((name) => !known.includes(name));
  const values = new Map([...all.values].filter(([id]) => concernsIntroducers(id.split(" ")[0])));
  return {
    introducers: [{ ...all, values }, introducers],
    servers: [all, servers],
    gateways: [all, gateways],
  };
}

/** Every node that inherits a mistake finds it, at the one place where it was made. */
function withoutRepeats(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  const same = Map.groupBy(
    diagnostics,
    ({ file, span, code, message }) => [file, span?.line, span?.column, code, message].join("\n"),
  );
  return [...same.values()].map((found) =>
    found.find(({ severity }) => severity === "error") ?? found[0]
  );
}
