// The directories that lead to a backup's target. Nothing else may ever renew their leases.

import { quoted } from "../../../base/quoting.ts";
import { childOf, rootAt, unlessNotFound } from "../../tree/locations.ts";
import { ARCHIVES, prepareArchives } from "../archives.ts";
import type { Run } from "./content.ts";

/** Makes the target if it is missing, and renews all from its root down to Archives. */
export async function prepareTarget({ request, tally, signal }: Run): Promise<void> {
  const { tree, target, isDryRun } = request;
  await prepareArchives(tree, target, { isDryRun, signal });
  const { root, path } = childOf(target, ARCHIVES);
  const caps = [root];
  for (const name of path) {
    const at = childOf(rootAt(caps.at(-1)!), name);
    const entry = await tree.stat(at, { signal }).catch(unlessNotFound);
    if (!entry?.readCap) break;
    caps.push(entry.readCap);
  }
  const groups = tree.confirm(caps.map((cap) => ({ cap })), { isDryRun, signal });
  for (const [depth, { state }] of (await Array.fromAsync(groups)).flat().entries()) {
    const name = path.slice(0, depth).join("/");
    const shown = depth === 0 ? "the target's root directory" : `the directory ${quoted(name)}`;
    if (state === "missing") tally.warn(name, `the lease of ${shown} could not be renewed`);
    // The last two get all their shares back when the snapshot is linked.
    else if (state === "weak" && depth < target.path.length) {
      tally.note(`${shown} has lost shares, which \`tahoe check --repair\` brings back`);
    }
  }
}
