// Wires the parts of a node together, and takes them apart again in the reverse order.

import { loadIdentity } from "../config/identity/identity.ts";
import { loadIntroducerIdentity } from "../config/identity/introducer_identity.ts";
import type { NodeConfig } from "../config/node_config.ts";
import { systemClock } from "../base/clock.ts";
import { TahoeError } from "../base/errors.ts";
import { type Log, NO_LOG } from "../base/log.ts";
import { assemble, listen } from "./services/assembly.ts";
import { transferLogger } from "./transfers/transfer_log.ts";
import { type GatewayService, startGateway } from "./services/gateway.ts";
import { Board } from "./grid/introducer/board.ts";
import { introducerService } from "./grid/introducer/protocol.ts";
import { introducerMetrics } from "./grid/statistics.ts";
import { introducerReadiness, nodeReadiness } from "./fronts/web/health.ts";
import { startSftp } from "./services/sftp.ts";
import { startHelper } from "./services/helper.ts";
import { renewToken } from "./services/start_files.ts";
import { startProcessStatistics, startStatistics } from "./services/statistics.ts";
import { LogFeed } from "../core/log_feed.ts";
import { startStorage } from "./services/storage.ts";
import { startUpkeep } from "./services/upkeep.ts";
import { startMetrics, startWeb } from "./services/web.ts";

interface Running {
  readonly webUrl?: string;
  /** Takes up the servers, zones, introducers and directories of `config`, and new swissnums. The rest needs a new start. */
  reload(config: NodeConfig): Promise<void>;
  stop(): Promise<void>;
}

export interface RunningNode extends Running, GatewayService {}

export interface RunningIntroducer extends Running {
  readonly board: Board;
}

/** If it fails, nothing is left running. */
export async function startNode(
  config: NodeConfig,
  { log = NO_LOG }: { log?: Log } = {},
): Promise<RunningNode> {
  if (config.kind !== "client") {
    const noun = config.kind === "introducer" ? "an introducer" : "a stats gatherer";
    throw new TahoeError("config", `${config.directory} is ${noun}, which stores no files`, {
      hint: "start it with `tahoe run`",
    });
  }
  await using parts = new AsyncDisposableStack();
  const feed = new LogFeed(log);
  const assembly = await assemble(config, loadIdentity, feed.log, parts);
  const storage = await startStorage(assembly);
  await listen(assembly, storage?.https);
  const gateway = await startGateway(assembly, storage?.store);
  const helper = startHelper(assembly, gateway.files);
  startStatistics(assembly, gateway);
  gateway.files.history.onFinish(transferLogger(feed.log));
  await startSftp(assembly, gateway);
  const unattended = config.backups || config.dropUpload
    ? await (await import("./services/unattended.ts")).startUnattended(assembly, gateway)
    : undefined;
  const { upkeep, assessor } = await startUpkeep(assembly, gateway, unattended);

  const readiness = nodeReadiness(gateway.files, config.storage);
  const metrics = () => assembly.statistics.metrics();
  await startMetrics(assembly, () => ({ metrics, readiness, assessor }));
  const token = await renewToken(config.directory, feed.log, parts);
  const webUrl = await startWeb(assembly, async ({ staticDirectory }) => {
    const { maintenanceOf } = await import("./upkeep/maintenance.ts");
    return (await import("./fronts/web/app.ts")).webApi(gateway.files, {
      tree: gateway.tree,
      maintenance: maintenanceOf(gateway.files, gateway.tree, assessor),
      discovery: gateway.discovery,
      nodeDirectory: assembly.config.directory,
      staticDirectory,
      storageConfig: config.storage,
      readiness,
      storage,
      node: {
        config: assembly.config,
        nodeId: assembly.identity.nodeId,
        helper,
        addresses: assembly.routes.services,
      },
      upkeep,
      assessor,
      logs: { feed, token },
      statistics: assembly.statistics,
      parts: assembly.parts,
    });
  });
  const running = parts.move();
  const reload = async (
    { staticServers, zones, introducers, directories }: NodeConfig,
  ): Promise<void> => {
    await assembly.swissnums.reload();
    if (running.disposed) return;
    gateway.directories.declare(directories ?? []);
    gateway.files.roster.setZones(zones);
    gateway.discovery.setStaticServers(staticServers);
    await gateway.discovery.setIntroducers(introducers);
  };
  return { ...gateway, webUrl, reload, stop: () => running.disposeAsync() };
}

/** If it fails, nothing is left running. */
export async function startIntroducer(
  config: NodeConfig,
  { log = NO_LOG }: { log?: Log } = {},
): Promise<RunningIntroducer> {
  await using parts = new AsyncDisposableStack();
  const assembly = await assemble(config, loadIntroducerIdentity, log, parts);
  const board = new Board({ clock: systemClock, log });
  assembly.swissnums.offer("introducer", assembly.identity.furl.swissnum, introducerService(board));
  await listen(assembly);
  await startMetrics(assembly, () => {
    startProcessStatistics(assembly);
    assembly.statistics.add({ metrics: () => introducerMetrics(board) });
    return { metrics: () => assembly.statistics.metrics(), readiness: introducerReadiness };
  });
  const webUrl = await startWeb(assembly, async ({ staticDirectory }) => {
    return (await import("./fronts/web/introducer_app.ts")).introducerApi(
      board,
      staticDirectory,
      systemClock,
      log,
    );
  });
  const running = parts.move();
  return {
    board,
    webUrl,
    reload: () => assembly.swissnums.reload(),
    stop: () => running.disposeAsync(),
  };
}
