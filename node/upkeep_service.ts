// Runs upkeep on a gateway whose configuration asks for it.

import { join } from "node:path";
import { readAliases } from "../config/aliases.ts";
import { settlesWithin } from "../core/clock.ts";
import { parseClaimedCap } from "../core/directory/target.ts";
import { TahoeError } from "../core/errors.ts";
import type { Assembly } from "./assembly.ts";
import { Blacklist } from "./files/blacklist.ts";
import type { Context } from "./files/context.ts";
import { Journal } from "./upkeep/journal.ts";
import { upkeepMetrics } from "./upkeep/statistics.ts";
import { type Root, Upkeep } from "./upkeep/upkeep.ts";

/** A mutable write runs to its end. After this long, closing the connections ends it. */
const STOP_PATIENCE_MILLISECONDS = 1000;

export async function startUpkeep(
  { config: { upkeep: config, directory }, statistics, log, parts }: Assembly,
  files: Context,
): Promise<Upkeep | undefined> {
  if (!config) return;
  const upkeep = new Upkeep(files, {
    ...config,
    roots: () => rootsOf(directory, config.aliases),
    journal: await Journal.open(join(directory, "private", "upkeep.journal"), log),
    screen: new Blacklist(join(directory, "access.blacklist"), files.clock).check,
  });
  statistics.add({ metrics: () => upkeepMetrics(upkeep, config.intervalMilliseconds) });
  const stopping = new AbortController();
  const running = upkeep.run(config.intervalMilliseconds, stopping.signal);
  parts.defer(async () => {
    stopping.abort();
    await settlesWithin(files.clock, STOP_PATIENCE_MILLISECONDS, running);
  });
  return upkeep;
}

async function rootsOf(directory: string, names: readonly string[]): Promise<Root[]> {
  const aliases = await readAliases(directory);
  return names.map((name) => {
    try {
      return { name, cap: parseClaimedCap(aliases.get(name) ?? "") };
    } catch (error) {
      if (!(error instanceof TahoeError)) throw error;
      return { name };
    }
  });
}
