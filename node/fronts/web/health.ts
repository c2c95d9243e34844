// /health/live and /health/ready, for supervisors and load balancers.

import { join } from "node:path";
import type { StorageConfig } from "../../../config/node_config.ts";
import { type Clock, settlesWithin } from "../../../base/clock.ts";
import { isDiskFull, messageOf } from "../../../base/errors.ts";
import type { GatewayFacts } from "../../tree/grid_tree.ts";
import { textResponse } from "./http/errors.ts";

const DISK_MILLISECONDS = 5000;
/** However often it is asked, the disk is tried no more often than this. */
const DISK_REST_MILLISECONDS = 1000;

export interface Readiness {
  readonly isReady: boolean;
  readonly reason: string;
}

export type ReadinessCheck = () => Readiness | Promise<Readiness>;

export async function healthResponse(request: Request, check: ReadinessCheck): Promise<Response> {
  const question = /^\/health\/(live|ready)\/?$/.exec(new URL(request.url).pathname)?.[1];
  if (!question) {
    return textResponse(
      "no such page\nhint: try /health/live, /health/ready or /health/grid\n",
      404,
    );
  }
  const headers = { "cache-control": "no-store" };
  if (question === "live") return textResponse("live\n", 200, headers);
  const { isReady, reason } = await check();
  return textResponse(`${isReady ? "" : "not "}ready: ${reason}\n`, isReady ? 200 : 503, headers);
}

/** An introducer's web server starts after its port opens, and stops before that closes. */
export const introducerReadiness: ReadinessCheck = () => ({
  isReady: true,
  reason: "the introducer is listening",
});

/** A node that stores shares is judged by its disk alone: it serves others whoever is down. */
export function nodeReadiness(gateway: GatewayFacts, storage?: StorageConfig): ReadinessCheck {
  return storage ? diskReadiness(storage, gateway.clock) : () => gatewayReadiness(gateway);
}

function gatewayReadiness({ roster, client }: GatewayFacts): Readiness {
  const connected = roster.servers.filter((server) => server.isConnected);
  const taking = connected.filter((server) => server.takesNewShares).length;
  const full = connected.length - taking;
  const note = full > 0 ? `, ${full} of them full or read-only` : "";
  const zones = client.surviveZones
    ? `; zones that take shares: ${roster.writableZoneCount}, and shares.survive_zones needs ${
      client.surviveZones + 1
    }`
    : "";
  return {
    isReady: roster.takesUploads(client),
    reason: `${roster.describe()}${note}; shares.happy needs ${client.happy}${zones}`,
  };
}

function diskReadiness(storage: StorageConfig, clock: Clock): ReadinessCheck {
  let trial: Promise<Readiness> | undefined;
  let staleAt = Infinity;
  return async () => {
    // A trial that hangs is not joined by another.
    if (!trial || clock.monotonic() >= staleAt) {
      staleAt = Infinity;
      trial = tryDisk(storage).finally(() => staleAt = clock.monotonic() + DISK_REST_MILLISECONDS);
    }
    const latest = trial;
    if (await settlesWithin(clock, DISK_MILLISECONDS, latest)) return await latest;
    return { isReady: false, reason: `the disk has not answered in ${DISK_MILLISECONDS / 1000} s` };
  };
}

async function tryDisk({ directory, readonly }: StorageConfig): Promise<Readiness> {
  try {
    for await (const _ of Deno.readDir(join(directory, "shares"))) break;
    if (readonly) return { isReady: true, reason: "the storage directory can be read" };
    await tryWriting(join(directory, "health.probe"));
    return { isReady: true, reason: "the storage directory can be read and written" };
  } catch (error) {
    // Taking a full server out of service would take its shares with it.
    if (isDiskFull(error)) return { isReady: true, reason: "the disk is full, but can be read" };
    return { isReady: false, reason: `the storage directory fails: ${messageOf(error)}` };
  }
}

async function tryWriting(path: string): Promise<void> {
  using file = await Deno.open(path, { write: true, create: true, mode: 0o600 });
  try {
    await file.write(new Uint8Array(1));
    await file.syncData();
  } finally {
    await Deno.remove(path);
  }
}
