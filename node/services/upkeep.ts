// Spreads a gateway's thin writes, assesses its files, and runs upkeep if that is asked for.

import { join } from "node:path";
import type { BackgroundJob } from "../../base/background_job.ts";
import { settlesWithin } from "../../base/clock.ts";
import type { GatewayService } from "./gateway.ts";
import type { Assembly } from "./assembly.ts";
import { knownRootsOf, rootsOf } from "./roots.ts";
import { importSuspects } from "../files/ledger/damage.ts";
import { Assessor } from "../upkeep/assessment/assessor.ts";
import { Inventory } from "../upkeep/assessment/inventory.ts";
import type { Unattended } from "../upkeep/assessment/unattended.ts";
import { DebtPayer } from "../upkeep/debt_payer.ts";
import { Journal } from "../upkeep/journal.ts";
import { debtMetrics, healthMetrics, upkeepMetrics } from "../upkeep/statistics.ts";
import { Upkeep } from "../upkeep/upkeep.ts";

/** A mutable write runs to its end. After this long, closing the connections ends it. */
const STOP_MILLISECONDS = 1000;

export async function startUpkeep(
  { config: node, statistics, log, parts }: Assembly,
  { files, tree, directories }: GatewayService,
  unattended?: () => Unattended,
): Promise<{ upkeep?: Upkeep; assessor: Assessor }> {
  const { upkeep: config, directory } = node;
  const start = (job: BackgroundJob): void => {
    job.start();
    parts.defer(async () => void await settlesWithin(files.clock, STOP_MILLISECONDS, job.stop()));
  };
  statistics.add({ metrics: () => debtMetrics(files.debts) });
  start(new DebtPayer(files));

  let upkeep: Upkeep | undefined;
  if (config) {
    const journal = await Journal.open(join(directory, "private", "upkeep.journal"), log);
    await importSuspects(files.ledger, journal.oldSuspects);
    const inventory = await Inventory.open(join(directory, "private", "inventory.journal"), log);
    const roots = () => rootsOf(node, directories);
    upkeep = new Upkeep(files, { ...config, roots, journal, inventory, tree });
  }
  const roots = () => knownRootsOf(node, directories);
  const assessor = new Assessor(files, {
    tree,
    roots,
    lookUpRoots: (signal) => directories.lookUp(signal),
    upkeep,
    storesShares: !!node.storage,
    unattended,
  });
  statistics.add({
    async metrics() {
      // A storage server is seldom anyone's gateway.
      if (node.storage && !upkeep && !unattended) return [];
      const assessment = await assessor.assess();
      return [...healthMetrics(assessment), ...upkeep ? upkeepMetrics(upkeep, assessment) : []];
    },
  });
  start(assessor);
  if (upkeep) start(upkeep);
  return { upkeep, assessor };
}
