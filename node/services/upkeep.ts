// Spreads a gateway's thin writes, and runs upkeep if its configuration asks for that.

import { join } from "node:path";
import type { BackgroundJob } from "../../base/background_job.ts";
import { loadAccounts } from "../../config/files/accounts_file.ts";
import { readAliases } from "../../config/files/aliases.ts";
import { Report } from "../../config/diagnostic.ts";
import type { NodeConfig } from "../../config/node_config.ts";
import { settlesWithin } from "../../base/clock.ts";
import { parseClaimedCap } from "../../core/directory/target.ts";
import { TahoeError } from "../../base/errors.ts";
import type { GatewayService } from "./gateway.ts";
import type { Assembly } from "./assembly.ts";
import { importSuspects } from "../files/ledger/damage.ts";
import { DebtPayer } from "../upkeep/debt_payer.ts";
import { Journal } from "../upkeep/journal.ts";
import { debtMetrics, upkeepMetrics } from "../upkeep/statistics.ts";
import { type Root, Upkeep } from "../upkeep/upkeep.ts";

/** A mutable write runs to its end. After this long, closing the connections ends it. */
const STOP_MILLISECONDS = 1000;

export async function startUpkeep(
  { config: node, statistics, log, parts }: Assembly,
  { files, tree }: GatewayService,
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
    roots: () => rootsOf(node),
    journal,
    tree,
  });
  statistics.add({ metrics: () => upkeepMetrics(upkeep, config.intervalMilliseconds) });
  start(upkeep);
  return upkeep;
}

/** A file that cannot be read costs only its own roots. */
async function rootsOf(node: NodeConfig): Promise<Root[]> {
  const roots = [...await aliasRoots(node), ...await accountRoots(node)];
  if (roots.length > 0) return roots;
  return [{ name: "", problem: "there is no alias and no SFTP account to keep up" }];
}

async function aliasRoots({ directory, upkeep }: NodeConfig): Promise<Root[]> {
  try {
    const aliases = await readAliases(directory);
    return (upkeep?.aliases.length ? upkeep.aliases : [...aliases.keys()]).map((name) => {
      try {
        return { name, cap: parseClaimedCap(aliases.get(name) ?? "") };
      } catch (error) {
        if (!(error instanceof TahoeError)) throw error;
        return { name };
      }
    });
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    return [{ name: "", problem: `no alias is kept up: ${error.message}` }];
  }
}

async function accountRoots({ sftp }: NodeConfig): Promise<Root[]> {
  if (!sftp) return [];
  const report = new Report();
  const accounts = await loadAccounts(sftp.accountsFile, report);
  const mistakes = report.diagnostics.filter(({ severity }) => severity === "error");
  return [
    ...[...accounts].map(([user, { root }]) => ({ name: `sftp/${user}`, cap: root })),
    ...mistakes.map(({ span, message }) => {
      const place = `the SFTP accounts file${span ? `, line ${span.line}` : ""}`;
      return { name: "", problem: `a home may not be kept up: ${place}: ${message}` };
    }),
  ];
}
