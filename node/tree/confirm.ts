// The gateway's own `Tree.confirm`.

import { mapInOrder } from "../../base/limiter.ts";
import { type Cap, isMutable, parseCap } from "../../core/caps.ts";
import type { Context } from "../files/context.ts";
import { findImmutables, findMutable } from "../files/presence.ts";
import { shortestLeaseSeconds } from "../storage/announced_expiry.ts";
import { Prohibited } from "./blacklist.ts";
import type { Claim, ConfirmOptions, GridFacts, Presence } from "./tree.ts";

/** What one batch to a server takes. */
const GROUP_SIZE = 128;
/** So that servers have the next batch while the gateway reads the last. */
const GROUPS_AT_ONCE = 2;

/** What `admit` refuses is not asked about, and counts as missing. */
export async function* confirm(
  context: Context,
  admit: (cap: Cap) => unknown,
  claims: readonly Claim[],
  options: ConfirmOptions,
): AsyncGenerator<Presence[]> {
  async function* groups(): AsyncGenerator<readonly Claim[]> {
    await context.roster.revive();
    for (let at = 0; at < claims.length; at += GROUP_SIZE) yield claims.slice(at, at + GROUP_SIZE);
  }
  yield* mapInOrder(
    groups(),
    GROUPS_AT_ONCE,
    (group) => confirmGroup(context, admit, group, options),
  );
}

async function confirmGroup(
  context: Context,
  admit: (cap: Cap) => unknown,
  claims: readonly Claim[],
  options: ConfirmOptions,
): Promise<Presence[]> {
  const parsed = claims.map(({ cap, lease }) => ({ cap: admitted(parseCap(cap), admit), lease }));
  const immutables = parsed.flatMap(({ cap, lease }) =>
    cap?.format === "CHK" ? { cap, lease } : []
  );
  const found = (await findImmutables(context, immutables, options)).values();
  return await Promise.all(parsed.map(({ cap }): Presence | Promise<Presence> => {
    if (!cap) return { state: "missing" };
    if (isMutable(cap)) return findMutable(context, cap, options);
    return cap.format === "LIT" ? { state: "sound" } : found.next().value!;
  }));
}

function admitted(cap: Cap, admit: (cap: Cap) => unknown): Cap | undefined {
  try {
    admit(cap);
    return cap;
  } catch (error) {
    if (!(error instanceof Prohibited)) throw error;
  }
}

export async function factsOf({ roster, client }: Context): Promise<GridFacts> {
  await roster.settled();
  return {
    servers: roster.servers.map(({ id, isConnected }) => ({ id, isConnected })),
    encoding: { needed: client.needed, total: client.total },
    leaseSeconds: shortestLeaseSeconds(roster.servers.map(({ version }) => version?.expiry)),
    takesBatches: true,
  };
}
