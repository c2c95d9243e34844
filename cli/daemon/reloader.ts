// What SIGHUP does to a running node.

import { basename } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { CONFIG_FILE } from "../../config/compile.ts";
import { formatDiagnostic } from "../../config/diagnostic.ts";
import { type Key, RELOADED_KEYS } from "../../config/keys/keys.ts";
import { loadNodeConfig } from "../../config/load.ts";
import type { NodeConfig } from "../../config/node_config.ts";
import { labelOf, type Settings } from "../../config/keys/settings.ts";
import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { Turns } from "../../base/turns.ts";

interface Reloadable {
  readonly directory: string;
  /** Those that the node started with. */
  readonly settings: Settings;
  readonly log: Log;
  reload(config: NodeConfig): Promise<void>;
}

const KEPT = "the servers and introducers stay as they were";

/** Reloads run one at a time, and one that is asked for during the start waits for its end. */
export class Reloader {
  readonly #node = Promise.withResolvers<Reloadable>();
  readonly #turns = new Turns();
  #waiting = false;

  attach(node: Reloadable): void {
    this.#node.resolve(node);
  }

  request(): void {
    if (this.#waiting) return;
    this.#waiting = true;
    this.#turns.take(async () => {
      const node = await this.#node.promise;
      this.#waiting = false;
      await reload(node).catch((error) => node.log("error", `not reloaded: ${messageOf(error)}`));
    });
  }
}

async function reload(node: Reloadable): Promise<void> {
  const { log } = node;
  const { config, settings, diagnostics } = await loadNodeConfig(node.directory);
  for (const diagnostic of diagnostics) {
    const [headline] = formatDiagnostic(diagnostic).split("\n");
    log(diagnostic.severity, diagnostic.help ? `${headline}; ${diagnostic.help}` : headline);
  }
  if (!config || !settings) return log("error", `not reloaded: the files have mistakes; ${KEPT}`);
  await node.reload(config);
  const pending = [...new Set([...node.settings.keys, ...settings.keys])]
    .filter((key) => needsRestart(key, node.settings, settings));
  if (pending.length > 0) {
    log("warning", `a restart is needed to take up ${pending.map(labelOf).join(", ")}`);
  }
  const { staticServers, introducers } = config;
  log(
    "info",
    `reloaded: static servers ${staticServers.length}, introducers ${introducers.length}`,
  );
}

function needsRestart(key: Key, started: Settings, now: Settings): boolean {
  if (RELOADED_KEYS.includes(key) || isDeepStrictEqual(started.get(key), now.get(key))) {
    return false;
  }
  // A port that the node chose for itself has been written down since it read its files.
  return started.placeOf(key) !== undefined || basename(now.placeOf(key)!.file) === CONFIG_FILE;
}
