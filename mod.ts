/**
 * Tahoe-LAFS as a library: run a node inside your program, and store and fetch files through it;
 * or check, compile and apply configuration as `tahoe config` does.
 *
 * @module
 */

import { type Diagnostic, formatDiagnostic } from "./config/diagnostic.ts";
import type { Grid } from "./config/grid/grid.ts";
import { Keyring } from "./config/grid/keyring.ts";
import { loadGrid, summaryOf } from "./config/grid/load.ts";
import { compileGridNode, type NodeOutput, type SecretsOptions } from "./config/grid/output.ts";
import { loadNodeConfig } from "./config/load.ts";
import { TahoeError } from "./base/errors.ts";
import type { Log } from "./base/log.ts";
import { type DirectoryEntry, embed, type EmbeddedNode } from "./node/embedded.ts";
import { startNode as start } from "./node/node.ts";

export { type ErrorKind, TahoeError } from "./base/errors.ts";
export { type Applied, applyChanges } from "./config/apply/apply.ts";
export type { Difference } from "./config/apply/meaning.ts";
export { type FileChange, type Plan, planChanges } from "./config/apply/plan.ts";
export { checkNode } from "./config/check.ts";
export type { DiagnosticCode, Place, Span } from "./config/diagnostic.ts";
export type { OutputFile } from "./config/grid/output.ts";
export { formatDiagnostic };
export type { Diagnostic, DirectoryEntry, EmbeddedNode, Log, NodeOutput, SecretsOptions };

/** A grid file that has no errors. */
export interface CheckedGrid {
  /** The names of its nodes. */
  readonly nodes: readonly string[];
  /** Lines for people: how many servers can be lost, and the storage overhead. */
  readonly summary: readonly string[];
  /** Makes an identity for each node that has none, and records it in the lock file. */
  makeIdentities(secrets?: SecretsOptions): Promise<void>;
  /** One node's files, for `planChanges` and `applyChanges`. It writes nothing. */
  compile(node: string, secrets?: SecretsOptions): Promise<NodeOutput>;
}

/** Needs no secret, and changes nothing. `grid` is absent if any diagnostic is an error. */
export async function checkGrid(
  path: string,
): Promise<{ grid?: CheckedGrid; diagnostics: readonly Diagnostic[] }> {
  const { grid, diagnostics } = await loadGrid(path);
  return { grid: grid && checkedGridOf(grid), diagnostics };
}

function checkedGridOf(grid: Grid): CheckedGrid {
  return {
    nodes: [...grid.nodes.keys()],
    summary: summaryOf(grid),
    async makeIdentities(secrets = {}) {
      const keyring = new Keyring(grid, secrets);
      await keyring.checkPresent();
      await keyring.makeMissing(() => {});
      // The lock file has changed.
      grid = (await loadGrid(grid.path)).grid ?? grid;
    },
    compile: (node, secrets) => compileGridNode(grid, node, secrets),
  };
}

/** Runs the node in `directory`, as `tahoe run` does. Mistakes in its files fail as `config`. */
export async function startNode(
  directory: string,
  options: { readonly log?: Log } = {},
): Promise<EmbeddedNode> {
  const { config, diagnostics } = await loadNodeConfig(directory);
  const messages = diagnostics.map((diagnostic) => formatDiagnostic(diagnostic));
  if (!config) throw new TahoeError("config", messages.join("\n"));
  for (const message of messages) options.log?.("warning", message);
  return embed(await start(config, options), config.directory);
}
