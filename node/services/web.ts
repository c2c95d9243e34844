// A node's web server, and the files by which programs find it.

import { join } from "node:path";
import { replaceFile } from "../../base/system/durable.ts";
import type { WebConfig } from "../../config/node_config.ts";
import type { Assembly } from "./assembly.ts";
import { writeWhenPossible } from "./start_files.ts";
import type { Handler } from "../fronts/web/app.ts";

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
