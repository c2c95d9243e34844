import { GridTree } from "../../node/tree/grid_tree.ts";

const trees = new WeakMap();

/** The one tree of a gateway's context, with no blacklist. */
export function treeOf(gateway): GridTree {
  if (!trees.has(gateway)) trees.set(gateway, new GridTree(gateway));
  return trees.get(gateway);
}

export const at = (root, ...path: string[]) => ({ root, path });

export function setLinks(gateway, directory, links, options?): Promise<void> {
  return treeOf(gateway).linkAll(at(directory), links, options);
}
