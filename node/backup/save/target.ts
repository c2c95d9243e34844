// The directories that lead to a backup's target. Nothing else may ever renew or repair them.

import { TahoeError } from "../../../base/errors.ts";
import { quoted } from "../../../base/quoting.ts";
import { childOf, rootAt, strongestCapOf, unlessNotFound } from "../../tree/locations.ts";
import type { Presence } from "../../tree/tree.ts";
import { ARCHIVES, prepareArchives } from "../archives.ts";
import type { Run } from "./content.ts";

/** From the target's root down to Archives. */
export type Route = readonly { readonly cap: string; readonly state: Presence["state"] }[];

/** Makes the target if it is missing, and renews all on the way to it. */
export async function prepareTarget(run: Run): Promise<Route> {
  const { request: { tree, target, isDryRun }, signal } = run;
  await prepareArchives(tree, target, { isDryRun, signal });
  const { root, path } = childOf(target, ARCHIVES);
  const caps = [root];
  for (const name of path) {
    const at = childOf(rootAt(caps.at(-1)!), name);
    const entry = await tree.stat(at, { signal }).catch(unlessNotFound);
    const cap = entry && strongestCapOf(entry);
    if (!cap) break;
    caps.push(cap);
  }
  return await look(run, caps);
}

/** Repairs what is too weak, and warns of what stays so. `hasSent` has it look again in any case. */
export async function secureTarget(run: Run, earlier: Route, hasSent: boolean): Promise<void> {
  const { request: { tree, target, isDryRun, rootName = "ALIAS:" }, tally, signal } = run;
  if (!hasSent && earlier.every(({ state }) => state === "sound")) return;
  const caps = earlier.map(({ cap }) => cap);
  const before = isDryRun ? earlier : await look(run, caps);
  const weak = isDryRun ? [] : before.filter(({ state }) => state === "weak");
  for (const { cap } of weak) {
    await tree.repair(cap, { signal }).catch((error) => {
      if (!(error instanceof TahoeError)) throw error;
    });
  }
  const after = weak.length > 0 ? await look(run, caps) : before;
  for (const [depth, { state }] of after.entries()) {
    const name = [...target.path, ARCHIVES].slice(0, depth).join("/");
    const shown = depth === 0 ? "the target's root directory" : `the directory ${quoted(name)}`;
    if (state === "missing") tally.warn(name, `the lease of ${shown} could not be renewed`);
    else if (state === "sound") {
      if (before[depth].state === "weak") tally.note(`${shown} had lost shares, and is repaired`);
    } else if (isDryRun) tally.note(`${shown} has lost shares, which a backup tries to repair`);
    else {
      const command = `tahoe check --repair --add-lease ${quoted(rootName + name)}`;
      tally.warn(
        name,
        `${shown} has too few shares and could not be repaired: bring servers back, and run \`${command}\``,
      );
    }
  }
}

async function look({ request, signal }: Run, caps: readonly string[]): Promise<Route> {
  const { tree, isDryRun } = request;
  const groups = tree.confirm(caps.map((cap) => ({ cap })), { isDryRun, signal });
  return (await Array.fromAsync(groups)).flat().map(({ state }, i) => ({ cap: caps[i], state }));
}
