// What `import` makes of the directories and aliases that a node was given by an earlier grid file.

import { formatCap, readOnlyOf } from "../../core/caps.ts";
import type { AdoptedNode } from "./adopt.ts";
import { type DirectoryKey, indexOf } from "./directory_keys.ts";

export interface ImportedDirectory extends DirectoryKey {
  readonly name: string;
}

/** Each comes once, with the most that any of the nodes has of it. */
export function importDirectories(
  nodes: readonly AdoptedNode[],
  nameLike: (wish: string) => string,
): ImportedDirectory[] {
  const all = nodes.flatMap(({ config }) => config.directories ?? []);
  return [...Map.groupBy(all, indexOf).values()].map((same) => {
    const { name, cap, privateKey } = same.find(({ privateKey }) => privateKey) ??
      same.find(({ cap }) => cap.writeKey) ?? same[0];
    return { name: nameLike(name), cap, privateKey };
  });
}

/** How a grid file writes a cap, if it is one of `directories`. */
export function rootFor(
  text: string,
  directories: readonly ImportedDirectory[],
): object | undefined {
  for (const { name, cap } of directories) {
    if (text === formatCap(readOnlyOf(cap))) return { directory: name, read_only: "true" };
    if (text === formatCap(cap)) return { directory: name };
  }
}
