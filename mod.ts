/**
 * Tahoe-LAFS as a library: run a node inside your program, and store and fetch files through it.
 *
 * @module
 */

import { formatDiagnostic } from "./config/diagnostic.ts";
import { loadNodeConfig } from "./config/load.ts";
import { TahoeError } from "./core/errors.ts";
import type { Log } from "./core/log.ts";
import { embed, type EmbeddedNode } from "./node/embedded.ts";
import { startNode as start } from "./node/node.ts";

export { type ErrorKind, TahoeError } from "./core/errors.ts";
export type { EmbeddedNode, Log };

/** Runs the node in `directory`, as `tahoe run` does. Mistakes in its files fail as `config`. */
export async function startNode(
  directory: string,
  options: { readonly log?: Log } = {},
): Promise<EmbeddedNode> {
  const { config, diagnostics } = await loadNodeConfig(directory);
  const messages = diagnostics.map((diagnostic) => formatDiagnostic(diagnostic));
  if (!config) throw new TahoeError("config", messages.join("\n"));
  for (const message of messages) options.log?.("warning", message);
  return embed(await start(config, options));
}
