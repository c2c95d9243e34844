// The directories that a grid file declares, and which nodes and servers have to do with each.

import type { Report } from "../diagnostic.ts";
import type { YamlPath } from "../syntax/yaml_file.ts";
import type { Reader } from "./block.ts";
import { type DeclaredNode, type GridDirectory, NAME, NAME_RULE } from "./grid.ts";
import { strictMapping } from "./mapping.ts";
import { readBoolean, refuseValue, rootsOf } from "./roots.ts";

type Source = Pick<Reader, "yaml" | "report">;
type Nodes = ReadonlyMap<string, DeclaredNode>;

const FORM = 'write "directories: [NAME, ...]"';

/** A list of names, or a mapping from names to their keys. Undefined if it has a mistake. */
export function readGridDirectories(
  source: Source,
  given: unknown,
): Map<string, GridDirectory> | undefined {
  const { yaml, report } = source;
  const top = ["directories"];
  if (typeof given === "string") return refuseValue(source, given, top, "has to be a list", FORM);
  const fields = Array.isArray(given) ? undefined : yaml.mapping(given, top);
  if (!fields && !Array.isArray(given)) return;
  const entries: [name: unknown, path: YamlPath, keys?: unknown][] = fields
    ? Object.entries(fields).map(([name, keys]) => [name, [...top, name], keys])
    : (given as unknown[]).map((name, i) => [name, [...top, i]]);

  const directories = new Map<string, GridDirectory>();
  for (const [name, path, keys] of entries) {
    const place = yaml.placeOf(path, "key");
    if (typeof name !== "string" || !NAME.test(name)) {
      report.error(place, "bad-value", "this cannot be a directory's name", {
        help: typeof name === "string" ? NAME_RULE : `${FORM}, or put each "NAME:" under it`,
      });
    } else if (directories.has(name)) {
      report.error(place, "conflict", `there are two directories named "${name}"`, {
        help: "remove one of them",
      });
    } else {
      const { exists = "false" } = strictMapping(source, keys, path, ["exists"]);
      const isThere = readBoolean(source, exists, [...path, "exists"]);
      directories.set(name, { name, place, exists: isThere ?? false });
    }
  }
  return directories.size === entries.length ? directories : undefined;
}

/** Of all the secrets that the file refers to. */
export function secretNamesIn(nodes: Nodes, outsideSecrets: Iterable<string>): Set<string> {
  const secrets = new Set(outsideSecrets);
  for (const node of nodes.values()) {
    for (const { reference } of node.values) {
      if (reference && "secret" in reference) secrets.add(reference.secret);
    }
    for (const { kind, name } of rootsOf(node)) if (kind === "secret") secrets.add(name);
  }
  return secrets;
}

/** `--set NAME` could not tell which of the two it is given. */
export function checkSecretNames(
  directories: ReadonlyMap<string, GridDirectory>,
  nodes: Nodes,
  outsideSecrets: Iterable<string>,
  report: Report,
): void {
  if (directories.size === 0) return;
  const secrets = secretNamesIn(nodes, outsideSecrets);
  for (const { name, place } of directories.values()) {
    if (!secrets.has(name)) continue;
    report.error(place, "conflict", `"${name}" is the name of a directory, and of a secret`, {
      help: `rename one, or write { directory: ${name} } for { secret: ${name} }`,
    });
  }
}

/** By directory, the nodes that have an alias or an account that leads to it. */
export function usersOfDirectories<Node extends DeclaredNode>(
  nodes: ReadonlyMap<string, Node>,
): Map<string, Set<Node>> {
  const users = new Map<string, Set<Node>>();
  for (const node of nodes.values()) {
    for (const { kind, name } of rootsOf(node)) {
      if (kind === "directory") users.set(name, (users.get(name) ?? new Set<Node>()).add(node));
    }
  }
  return users;
}
