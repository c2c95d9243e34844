// What a node spends file descriptors on.

import type { NodeConfig } from "../../config/node_config.ts";
import type { Log } from "../../base/log.ts";
import { fitStrangers } from "../foolscap/limits.ts";
import { affordable, type DescriptorUse, shareDescriptors } from "../net/descriptors.ts";
import * as net from "../net/limits.ts";
import * as sftp from "../fronts/sftp/limits.ts";
import { fitOpenFiles, OPEN_FILES } from "../storage/limits.ts";
import * as web from "../fronts/web/http/limits.ts";

/** Call it before anything listens. */
export function fitLimitsToDescriptors(config: NodeConfig, log: Log): void {
  const uses: DescriptorUse[] = [];
  const add = (name: string, limit: number, cost: number) => uses.push({ name, limit, cost });
  // Its own socket, and both ends of the splice to the TLS listener.
  const hasHttps = config.storage && !config.storage.forceFoolscap;
  if (config.tub) add("connections to tub.port", net.MAX_CONNECTIONS, hasHttps ? 3 : 1);
  // Its socket, and a spooled upload or a static file.
  if (config.web) add("web connections", web.MAX_CONNECTIONS, 2 + web.BURST_SHARE);
  if (config.metrics) add("metrics connections", web.MAX_METRICS_CONNECTIONS, 1 + web.BURST_SHARE);
  if (config.sftp) add("SFTP connections", sftp.MAX_CONNECTIONS, 2);
  if (config.storage) {
    add("open uploads", OPEN_FILES.uploads, 1);
    add("open readers", OPEN_FILES.readers, 1);
  }
  const notice = shareDescriptors(uses);
  if (notice) log("warning", notice);
  fitStrangers(affordable(net.MAX_CONNECTIONS));
  fitOpenFiles(affordable);
}
