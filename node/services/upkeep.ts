// Spreads a gateway's thin writes, and runs upkeep if its configuration asks for that.

import { join } from "node:path";
import type { BackgroundJob } from "../../base/background_job.ts";
import { settlesWithin } from "../../base/clock.ts";
import type { GatewayService } from "./gateway.ts";
import type { Assembly } from "./assembly.ts";
import { rootsOf } from "./roots.ts";
import { importSuspects } from "../files/ledger/damage.ts";
import { DebtPayer } from "../upkeep/debt_payer.ts";
import { Journal } from "../upkeep/journal.ts";
import { debtMetrics, upkeepMetrics } from "../upkeep/statistics.ts";
import { Upkeep } from "../upkeep/upkeep.ts";

/** A mutable write runs to its end. After this long, closing the connections ends it. */
const STOP_MILLISECONDS = 1000;

export async function startUpkeep(
  { config: node, statistics, log, parts }: Assembly,
  { files, tree, directories }: GatewayService,
): Promise<Upkeep | undefined> {
  const { upkeep: config, directory } = node;
  const start = (job: BackgroundJob): void => {
    job.start();
    parts.defer(async () => void await settlesWithin(files.clock, STOP_MILLISECONDS, job.stop()));
  };
  statistics.add({ metrics: () => debtMetrics(files.debts) });
  start(new DebtPayer(files));
  if (!config) return;

  const journal = await Journal.open(join(directory, "private", "upkeep.journal"), log);
  await importSuspects(files.ledger, journal.oldSuspects);
  const upkeep = new Upkeep(files, {
    ...config,
    roots: () => rootsOf(node, directories),
    journal,
    tree,
  });
  statistics.add({ metrics: () => upkeepMetrics(upkeep, config.intervalMilliseconds) });
  start(upkeep);
  return upkeep;
}
