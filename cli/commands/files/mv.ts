// A move is a link and then an unlink. Whatever fails, one of the two links is still there.

import { isKind, TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import { type Gateway, GATEWAY_FLAGS, gatewayOf } from "../../../node/tree/web/client.ts";
import { failedTo } from "../../../node/tree/web/refusal.ts";
import { describe, type GridPath, gridPathOf, routeOf } from "../../places/grid_path.ts";
import { link, newLinkFor } from "./links.ts";
import { capOf, childIn, type NodeJson } from "../../../node/tree/web/listing.ts";
import { print } from "../../terminal/print.ts";
import { report } from "../../terminal/report.ts";

export const command = defineCommand({
  usage: "FROM TO",
  arity: [2, 2],
  description: "Move or rename a link on the grid. End TO with a slash to move into that\n" +
    "directory. A file at TO is replaced. Exit code 2 means that TO was made and FROM remains.",
  flags: GATEWAY_FLAGS,
  examples: ["tahoe mv work:draft.txt work:final.txt", "tahoe mv work:final.txt archive:2024/"],

  async run({ flags, args: [from, to], globals }) {
    const source = await gridPathOf(from, globals, flags);
    const target = newLinkFor(source, await gridPathOf(to, globals, flags));
    const gateway = await gatewayOf(globals, flags);
    const name = describe(source, "the cap");
    const linked = await linkAtTarget(gateway, source, target).catch(failedTo(`move ${name}`));
    try {
      if (linked) {
        await unlinkSource(gateway, source, target, linked)
          .catch(failedTo(`remove ${name} after linking it at the target`));
      }
    } catch (error) {
      report(error);
      return 2;
    }
    if (!globals.quiet) await print("OK");
  },
});

/** Gives what was linked, or undefined if the two paths name one link. */
async function linkAtTarget(
  gateway: Gateway,
  source: GridPath,
  target: GridPath,
): Promise<NodeJson | undefined> {
  const name = source.path.at(-1);
  const parent = await gateway.node(routeOf(parentOf(source)));
  const node = name === undefined ? parent : childIn(parent, name);
  if (!node) throw new TahoeError("not-found", "there is no such file or directory");
  if (source.trailingSlash && node[0] !== "dirnode") {
    throw new TahoeError("usage", "it ends in a slash, and is not a directory");
  }
  // Aliases and extra links give one directory many paths, so directories are compared by cap.
  for (const [depth, step] of target.path.entries()) {
    if (step.normalize("NFC") !== name?.normalize("NFC")) continue;
    const above = await gateway.node(routeOf({ ...target, path: target.path.slice(0, depth) }))
      .catch((error) => isKind(error, "not-found") ? undefined : Promise.reject(error));
    if (above?.[1].ro_uri !== parent[1].ro_uri) continue;
    if (depth === target.path.length - 1) return undefined;
    throw new TahoeError("usage", "the target is inside it, and would be left with no path");
  }
  await link(gateway, target, node);
  return node;
}

async function unlinkSource(
  gateway: Gateway,
  source: GridPath,
  target: GridPath,
  moved: NodeJson,
): Promise<void> {
  if (source.path.length === 0) throw new TahoeError("usage", "it is not a directory's entry");
  const holds = async (place: GridPath): Promise<boolean> => {
    const found = childIn(await gateway.node(routeOf(parentOf(place))), place.path.at(-1)!);
    return found !== undefined && capOf(found) === capOf(moved);
  };
  // A link marked no-write, for one, keeps only the read cap of what replaces it.
  if (!await holds(target)) throw new TahoeError("conflict", "the target holds another cap");
  if (!await holds(source)) throw new TahoeError("conflict", "it has been changed meanwhile");
  await gateway.text("DELETE", routeOf(source));
}

function parentOf(place: GridPath): GridPath {
  return { ...place, path: place.path.slice(0, -1) };
}
