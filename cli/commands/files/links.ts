// What `ln` and `mv` share.

import { TahoeError } from "../../../base/errors.ts";
import { contentOf, type Gateway } from "../../../node/tree/web/client.ts";
import { GatewayError } from "../../../node/tree/web/refusal.ts";
import { childOf, describe, type GridPath, routeOf } from "../../places/grid_path.ts";
import { capOf, type NodeJson } from "../../../node/tree/web/listing.ts";

/** A target that ends in a slash, or is just an alias or cap, receives the source's name. */
export function newLinkFor(source: GridPath, target: GridPath): GridPath {
  if (!target.trailingSlash && target.path.length > 0) return target;
  const name = source.path.at(-1);
  if (name !== undefined) return childOf(target, name);
  throw new TahoeError("usage", "the source has no name, so the target must end in one");
}

/** Replaces a file, but never a directory. */
export async function link(gateway: Gateway, target: GridPath, node: NodeJson): Promise<void> {
  const cap = capOf(node);
  if (cap === undefined) throw new TahoeError("unsupported", "the source has no cap to link");
  const route = routeOf(target, { t: "uri", replace: "only-files" });
  await gateway.text("PUT", route, { body: contentOf(cap) }).catch(async (error) => {
    if (!(error instanceof GatewayError) || error.status !== 409) throw error;
    // A conflict between two writers has the same status.
    const existing = await gateway.node(routeOf(target)).catch(() => undefined);
    if (existing?.[0] !== "dirnode") throw error;
    throw new TahoeError("conflict", `${describe(target)} is a directory, and is not overwritten`, {
      hint: "to put the link inside it, end the target with a slash",
    });
  });
}
