// A node's web servers, and the files by which programs find them.

import { join } from "node:path";
import { replaceFile } from "../../base/system/durable.ts";
import type { WebConfig } from "../../config/node_config.ts";
import type { Assembly } from "./assembly.ts";
import { writeWhenPossible } from "./start_files.ts";
import type { Handler } from "../fronts/web/app.ts";
import { MAX_METRICS_CONNECTIONS } from "../fronts/web/http/limits.ts";
import type { Monitored } from "../fronts/web/metrics_app.ts";

/** Resolves to its URL. A node with no web.port does not spend the time to load its routes. */
export async function startWeb(
  { config, log, parts }: Assembly,
  loadRoutes: (web: WebConfig) => Promise<Handler>,
): Promise<string | undefined> {
  const urlFile = join(config.directory, "node.url");
  // Commands would otherwise send caps to whatever takes the port next.
  const withdrawUrl = (): Promise<void> => Deno.remove(urlFile).catch(() => {});
  await withdrawUrl();
  if (!config.web) return;
  const [routes, { serveWeb }] = await Promise.all([
    loadRoutes(config.web),
    import("../fronts/web/http/server.ts"),
  ]);
  const { url } = parts.use(await serveWeb(config.web.listen, routes, log));
  parts.defer(withdrawUrl);
  parts.use(await writeWhenPossible(urlFile, () => replaceFile(urlFile, `${url}\n`), log));
  return url;
}

/** Opens metrics.port, if the node has one. */
export async function startMetrics(
  { config, log, parts }: Assembly,
  load: () => Monitored | Promise<Monitored>,
): Promise<void> {
  if (!config.metrics) return;
  const [monitored, { metricsApi }, { serveWeb }] = await Promise.all([
    load(),
    import("../fronts/web/metrics_app.ts"),
    import("../fronts/web/http/server.ts"),
  ]);
  const options = { setting: "metrics.port", maxConnections: MAX_METRICS_CONNECTIONS };
  const { url } = parts.use(await serveWeb(config.metrics, metricsApi(monitored), log, options));
  log("info", `metrics and health are served at ${url}`);
}
