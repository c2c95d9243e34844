// What a gateway knows of the leases on a backup: when servers end them, and whether it renews them.

import { isKind } from "../../../base/errors.ts";
import { printable } from "../../../base/printable.ts";
import { toBase32 } from "../../../core/base32.ts";
import { targetOf } from "../../../core/directory/target.ts";
import { ARCHIVES } from "../../../node/backup/archives.ts";
import { expiryOfJson, leaseEndOf } from "../../../node/storage/announced_expiry.ts";
import { unlessNotFound } from "../../../node/tree/locations.ts";
import type { Location } from "../../../node/tree/tree.ts";
import { type Gateway, unexpected } from "../../../node/tree/web/client.ts";
import { WebTree } from "../../../node/tree/web/web_tree.ts";
import { timeOf } from "./output.ts";

const MAX_NAMED = 3;

/** When a server deletes a share that nothing renews. Times are in seconds since 1970. */
type Outlook =
  | { readonly frees: "never" | "unknown" }
  /** No lease has been renewed later than now, so all have ended by then. */
  | { readonly frees: "by"; readonly time: number }
  /** Only if its leases were last renewed before then. */
  | { readonly frees: "before-cutoff"; readonly time: number };

export interface Leases {
  readonly servers: readonly ({ readonly name: string } & Outlook)[];
  /** "elsewhere": it runs, but the target's path leads through none of its roots. */
  readonly upkeep: "renews" | "elsewhere" | "off";
}

export async function leasesAt(
  gateway: Gateway,
  target: Location,
  signal: AbortSignal,
): Promise<Leases> {
  const { servers } = Object(await gateway.json("?t=json", { signal }));
  if (!Array.isArray(servers)) throw unexpected("a list of servers");
  const now = Math.ceil(Date.now() / 1000);
  return {
    servers: servers.map((server) => ({
      name: String(server?.nickname || server?.nodeid),
      ...outlookOf(server?.lease_expiry, now),
    })).sort((a, b) => a.name < b.name ? -1 : 1),
    upkeep: await upkeepOf(gateway, target, signal),
  };
}

export function outlookOf(announcement: unknown, now: number): Outlook {
  const expiry = expiryOfJson(announcement);
  if (!expiry) return { frees: "unknown" };
  if (!expiry.kinds.includes("immutable")) return { frees: "never" };
  const time = leaseEndOf(expiry, now);
  if (time < Infinity) return { frees: "by", time };
  return { frees: "before-cutoff", time: expiry.cutoffSeconds! };
}

export function leaseLines({ servers, upkeep }: Leases, isSpaceReleased: boolean): string[] {
  const groups = Map.groupBy(isSpaceReleased ? servers : [], sentenceOf);
  const lines = Array.from(groups, ([sentence, group]) => {
    const names = group.slice(0, MAX_NAMED).map(({ name }) => printable(name)).join(", ");
    const more = group.length > MAX_NAMED ? ` and ${group.length - MAX_NAMED} more` : "";
    return `On ${groups.size === 1 ? "every server" : names + more}, ${sentence}.`;
  });
  if (upkeep === "renews") return lines;
  const cause = upkeep === "off"
    ? "This gateway runs no upkeep"
    : "The target is not seen below a root of this gateway's upkeep";
  if (servers.every(({ frees }) => frees === "never")) {
    return [...lines, `${cause}. Before servers expire leases, have the kept snapshots' renewed.`];
  }
  return [
    ...lines,
    `WARNING: ${cause}. Unless something else renews their leases, the kept snapshots can ` +
    "expire too: a backup renews only what is in its own.",
  ];
}

function sentenceOf(outlook: Outlook): string {
  switch (outlook.frees) {
    case "never":
      return "nothing expires, so no space comes back";
    case "unknown":
      return "expiry is unknown: Python's servers and gateways do not tell, nor a server that is away";
    case "by":
      return `their leases end by ${timeOf(outlook.time)}, and the space comes back soon after`;
    case "before-cutoff":
      return `only what was last renewed before ${timeOf(outlook.time)} expires`;
  }
}

async function upkeepOf(
  gateway: Gateway,
  { root, path }: Location,
  signal: AbortSignal,
): Promise<Leases["upkeep"]> {
  const answer = await gateway.json("upkeep?t=json", { signal }).catch(unlessNotFound);
  if (answer === undefined) return "off";
  const { roots } = Object(answer);
  const [tree, names] = [new WebTree(gateway), [...path, ARCHIVES]];
  for (let length = 0; Array.isArray(roots) && length <= names.length; length++) {
    const at = { root, path: names.slice(0, length) };
    const entry = await tree.stat(at, { signal }).catch((error) => {
      if (!isKind(error, "not-found", "usage")) throw error;
    });
    const cap = entry && targetOf(entry);
    if (cap && "storageIndex" in cap && roots.includes(toBase32(cap.storageIndex))) return "renews";
  }
  return "elsewhere";
}
