// Writes a grid file, with what its nodes have in common moved into defaults.

import { Document, visit } from "yaml";
import { GRID_VERSION, type Group, GROUPS } from "./grid.ts";
import { concernsIntroducers } from "./table.ts";

/** Values by `FIELD`, or by `SECTION KEY`. */
export type Lines = Map<string, string | null | object>;

export interface Declaration {
  readonly group: Group;
  readonly name: string;
  readonly lines: Lines;
}

/** Each outside peer's secret has the peer's name. */
export function formatGridFile(
  declarations: readonly Declaration[],
  outside: readonly { group: Group; name: string; zone?: string }[],
  recipients: readonly string[],
  directories: readonly string[],
): string {
  const nodes = declarations.map((node) => ({ ...node, lines: new Map(node.lines) }));
  const inGroup = (group: Group) => nodes.filter((node) => node.group === group);
  const clients = nodes.filter(({ group }) => group !== "introducers");
  const all = factored(nodes, (line) => {
    const [section, key] = line.split(" ");
    // Under `all`, these do not reach every server.
    if (["aliases", "static_servers", "drop_upload"].includes(section)) return [];
    const everyone = key ? concernsIntroducers(section) : section !== "use_introducers";
    const heirs = everyone || section === "unit" ? nodes : clients;
    return new Set(heirs.map(({ group }) => group)).size > 1 ? heirs : [];
  });
  const defaults = [
    ["all", all] as const,
    ...GROUPS.map((group) => [group, factored(inGroup(group), () => inGroup(group))] as const),
  ].filter(([, lines]) => lines.size > 0).map(([name, lines]) => [name, nested(lines)] as const);

  const groups = GROUPS.map((group) => {
    const own = inGroup(group).map(({ name, lines }) => [name, nested(lines)] as const);
    const others = outside.filter((peer) => peer.group === group)
      .map(({ name, zone }) => [name, { secret: name, zone }] as const);
    return [group, new Map<string, unknown>([...own, ...others])] as const;
  });
  const parts = [["defaults", new Map(defaults)] as const, ...groups]
    .filter(([, content]) => content.size > 0);
  return [
    "# Written by `tahoe config import`. It holds no secret: commit it, with its lock file.\n" +
    `version: ${GRID_VERSION}\n`,
    ...(recipients.length > 0 ? [formatRecipients(recipients)] : []),
    ...(directories.length > 0 ? [yamlOf({ directories })] : []),
    ...parts.map(([name, content]) => yamlOf({ [name]: content })),
  ].join("\n");
}

export function formatRecipients(recipients: readonly string[]): string {
  return `age_recipients:\n${recipients.map((recipient) => `  - ${recipient}\n`).join("")}`;
}

/** Takes out each line that all of its heirs have, where most of them agree on its value. */
function factored(
  nodes: readonly Declaration[],
  heirsOf: (line: string) => readonly Declaration[],
): Lines {
  const shared: Lines = new Map();
  for (const line of new Set(nodes.flatMap(({ lines }) => [...lines.keys()]))) {
    const heirs = heirsOf(line);
    if (heirs.length < 2 || !heirs.every(({ lines }) => lines.has(line))) continue;
    const alike = Map.groupBy(heirs, ({ lines }) => JSON.stringify(lines.get(line)));
    const most = [...alike.values()].find((same) => same.length > heirs.length / 2);
    if (!most) continue;
    shared.set(line, most[0].lines.get(line)!);
    for (const { lines } of most) lines.delete(line);
  }
  return shared;
}

function nested(lines: Lines): Map<string, unknown> {
  const block = new Map<string, unknown>();
  const fieldsFirst = [...lines].sort(([a], [b]) => +a.includes(" ") - +b.includes(" "));
  for (const [line, value] of fieldsFirst) {
    const [, section, key] = /^(\S+)(?: (.*))?$/s.exec(line)!;
    const keys = block.get(section) as Map<string, unknown> | undefined ?? new Map();
    block.set(section, key === undefined ? value : keys.set(key, value));
  }
  return block;
}

function yamlOf(value: object): string {
  // As the file is read: every scalar is text, so numbers need no quotes.
  const document = new Document(value, {
    schema: "failsafe",
    customTags: ["null"],
    aliasDuplicateObjects: false,
  });
  visit(document, {
    Seq: (_, list) => void (list.flow = true),
    Map(_, map) {
      const target = map.get("secret") ?? map.get("node");
      map.flow = map.items.length === 1 && typeof target === "string";
    },
  });
  return document.toString({ lineWidth: 0 });
}
