// The roots of a gateway: what upkeep starts from.

import { loadAccounts } from "../../config/files/accounts_file.ts";
import { readAliases } from "../../config/files/aliases.ts";
import { Report } from "../../config/diagnostic.ts";
import type { NodeConfig } from "../../config/node_config.ts";
import { parseClaimedCap } from "../../core/directory/target.ts";
import { TahoeError } from "../../base/errors.ts";
import type { Root } from "../upkeep/upkeep.ts";

/** A file that cannot be read costs only its own roots. */
export async function rootsOf(node: NodeConfig): Promise<Root[]> {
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
