// The kind of node that collects the statistics of others.

import { loadGathererIdentity } from "../../config/identity/gatherer_identity.ts";
import type { NodeConfig } from "../../config/node_config.ts";
import { systemClock as clock } from "../../base/clock.ts";
import { type Log, NO_LOG } from "../../base/log.ts";
import { assemble, listen } from "./assembly.ts";
import { Gatherer } from "../stats/gatherer.ts";
import { startMetrics, startWeb } from "./web.ts";

export interface RunningGatherer {
  readonly webUrl?: string;
  /** It has nothing that a running node could take up. */
  reload(): Promise<void>;
  stop(): Promise<void>;
}

/** If it fails, nothing is left running. */
export async function startGatherer(
  config: NodeConfig,
  { log = NO_LOG }: { log?: Log } = {},
): Promise<RunningGatherer> {
  await using parts = new AsyncDisposableStack();
  const assembly = await assemble(config, loadGathererIdentity, log, parts);
  const gatherer = parts.use(await Gatherer.open({ directory: config.directory, clock, log }));
  assembly.tub.register(assembly.identity.furl.swissnum, gatherer.service);
  await listen(assembly);
  const webUrl = await startWeb(assembly, async () => {
    const { gathererApi } = await import("../fronts/web/stats/gatherer_app.ts");
    return gathererApi(gatherer, { nickname: config.nickname, clock, log });
  });
  await startMetrics(assembly, async () => {
    return (await import("../fronts/web/stats/gatherer_app.ts")).monitoredOf(gatherer);
  });
  const running = parts.move();
  return { webUrl, reload: () => Promise.resolve(), stop: () => running.disposeAsync() };
}
