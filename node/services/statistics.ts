// The figures of the process and its gateway, and the connection to a stats gatherer.

import process from "node:process";
import { systemClock as clock } from "../../base/clock.ts";
import { APPLICATION_VERSION } from "../../core/version.ts";
import type { Assembly } from "./assembly.ts";
import { transferStatistics } from "../transfers/statistics.ts";
import type { GatewayService } from "./gateway.ts";
import { gridMetrics } from "../grid/statistics.ts";
import { gauge } from "../stats/metrics.ts";
import { ProcessMonitor } from "../stats/process_monitor.ts";
import { Reporter } from "../stats/reporter.ts";

export function startProcessStatistics(
  { config: { nickname }, statistics, parts }: Assembly,
): void {
  statistics.add(parts.use(new ProcessMonitor(clock, { cpuSeconds, residentBytes })));
  statistics.add({
    metrics: () => [
      gauge("node_info", "Always 1.", [[{ nickname, version: APPLICATION_VERSION }, 1]]),
    ],
  });
}

export function startStatistics(assembly: Assembly, { files, discovery }: GatewayService): void {
  const { config: { nickname, statsGatherer: furl }, statistics, tub, log, parts } = assembly;
  startProcessStatistics(assembly);
  statistics.add(transferStatistics(files.history));
  statistics.add({
    metrics: () => gridMetrics(files.roster.servers, discovery.introducers, files.client),
  });
  if (!furl) return;
  parts.use(new Reporter({ furl, nickname, statistics, tub, clock, random: Math.random, log }));
}

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

function residentBytes(): number {
  return Deno.memoryUsage().rss;
}
