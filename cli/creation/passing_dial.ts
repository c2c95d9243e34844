// A node's routes, for a command that dials on its behalf while the node may be running.

import type { RoutesConfig } from "../../config/node_config.ts";
import { systemClock } from "../../base/clock.ts";
import type { Dial } from "../../node/net/dial.ts";
import { Routes } from "../../node/net/routes.ts";

export async function withRoutes<Result>(
  config: RoutesConfig,
  task: (dial: Dial) => Promise<Result>,
): Promise<Result> {
  await using parts = new AsyncDisposableStack();
  let { tor } = config;
  if (tor?.launch && config.tcp === "tor") {
    // Two Tors cannot share a state directory.
    const stateDirectory = await Deno.makeTempDir({ prefix: "tahoe-tor-" });
    parts.defer(() => Deno.remove(stateDirectory, { recursive: true }));
    tor = { ...tor, launch: { ...tor.launch, stateDirectory } };
  }
  return await task(parts.use(new Routes({ ...config, tor }, systemClock)).dial);
}
