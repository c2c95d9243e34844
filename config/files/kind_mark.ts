// The .tac file that marks a node's directory with its kind. Only its name counts.

import type { NodeKind } from "../node_config.ts";

export function markOf(kind: NodeKind): [name: string, content: string] {
  return [`tahoe-${kind}.tac`, "# Tahoe-LAFS tells a node's kind by this file's name.\n"];
}

export function isMark(name: string): boolean {
  return name.endsWith(".tac");
}

/** `names` are those in the node's directory. */
export function kindMarkedBy(names: readonly string[]): NodeKind {
  if (names.some((name) => /introducer.*\.tac$/.test(name))) return "introducer";
  return names.includes("tahoe-stats-gatherer.tac") ? "stats-gatherer" : "client";
}
