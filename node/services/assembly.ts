// What each service of a node is started from.

import type { NodeConfig } from "../../config/node_config.ts";
import { settlePort } from "../../config/identity/own_address.ts";
import { readServiceKeys } from "../../config/identity/service_keys.ts";
import type { TubIdentity } from "../../config/identity/tub_identity.ts";
import { systemClock } from "../../base/clock.ts";
import type { Log } from "../../base/log.ts";
import { allFinished } from "../../base/turns.ts";
import { fitLimitsToDescriptors } from "./descriptor_limits.ts";
import { Tub } from "../foolscap/tub.ts";
import { lockNodeDirectory } from "./lock.ts";
import type { Dial } from "../net/dial.ts";
import type { HttpHandler } from "../net/http/server.ts";
import { Routes } from "../net/routes.ts";
import { SharedPort } from "../net/shared_port.ts";
import { Statistics } from "../stats/statistics.ts";
import { Swissnums } from "./swissnums.ts";
import { logStalls } from "../storage/disk/system_disk.ts";

export interface Assembly<Identity extends TubIdentity = TubIdentity> {
  readonly config: NodeConfig;
  readonly identity: Identity;
  readonly dial: Dial;
  readonly routes: Routes;
  /** The one tub, for calls in both directions. */
  readonly tub: Tub;
  /** A service that can be rotated is offered here, and not on the tub. */
  readonly swissnums: Swissnums;
  readonly log: Log;
  /** A service adds its counters, stats and metrics here. */
  readonly statistics: Statistics;
  /** A service leaves here what stops it. They stop in the reverse of the order that they started. */
  readonly parts: AsyncDisposableStack;
}

/** Takes the node's lock, and only then reads or makes its identity. */
export async function assemble<Identity extends TubIdentity>(
  declared: NodeConfig,
  loadIdentity: (config: NodeConfig) => Promise<Identity>,
  log: Log,
  parts: AsyncDisposableStack,
): Promise<Assembly<Identity>> {
  parts.use(await lockNodeDirectory(declared.directory, log));
  const config = await settlePort(declared);
  fitLimitsToDescriptors(config, log);
  if (config.storage) parts.use(logStalls(log));
  const identity = await loadIdentity(config);
  const routes = parts.use(new Routes(config.routes, systemClock, await readServiceKeys(config)));
  const { dial } = routes;
  const { hints } = identity;
  const tub = new Tub({ identity, hints, dial, clock: systemClock, log, ...config.foolscap });
  parts.defer(() => tub.close());
  const swissnums = new Swissnums(config.directory, identity, tub, log);
  const statistics = new Statistics(log);
  return { config, identity, dial, routes, tub, swissnums, log, statistics, parts };
}

/** Opens tub.port, if the node has one. What it serves over Foolscap is registered beforehand. */
export async function listen(
  { config, identity, routes, tub, log, parts }: Assembly,
  https?: HttpHandler,
): Promise<void> {
  if (!config.tub) return;
  const port = await SharedPort.listen({
    endpoints: config.tub.listen,
    identity,
    https,
    foolscap: (connection, firstBytes) => tub.accept(connection, firstBytes),
    log,
  });
  // The tub too: even on connections that it dialled, peers call services that stop next.
  parts.defer(() => allFinished([tub.close(), port.close()]));
  // Only now, or Tor would forward to whichever program had the port.
  parts.use(routes.publish((connection) => void port.admit(connection), log));
}
