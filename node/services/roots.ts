// The roots of a gateway: what upkeep starts from.

import { loadAccounts } from "../../config/files/accounts_file.ts";
import { readAliases } from "../../config/files/aliases.ts";
import { readDropUploadCap } from "../../config/files/drop_upload_cap.ts";
import { Report } from "../../config/diagnostic.ts";
import type { NodeConfig } from "../../config/node_config.ts";
import { isMutable } from "../../core/caps.ts";
import { parseClaimedCap } from "../../core/directory/target.ts";
import { TahoeError } from "../../base/errors.ts";
import { type DeclaredDirectories, NotCreatedYet } from "../files/declared/directories.ts";
import type { Root } from "../upkeep/kept_files.ts";

export async function rootsOf(node: NodeConfig, directories: DeclaredDirectories): Promise<Root[]> {
  const roots = await namedRoots(node, directories);
  return (await Promise.all(roots.map((root) => onceCreated(root, directories)))).flat();
}

/** It asks no server and creates nothing. A declared directory that is unseen is left to upkeep. */
export async function knownRootsOf(
  node: NodeConfig,
  directories: DeclaredDirectories,
): Promise<Root[]> {
  return (await namedRoots(node, directories)).flatMap((root): Root[] => {
    const { name, cap } = root;
    if (!cap || !isMutable(cap) || !directories.isUnseen(cap)) return [root];
    return node.upkeep ? [] : [{ name, problem: `${name} has not been used on this gateway yet` }];
  });
}

/** A file that cannot be read costs only its own roots. */
async function namedRoots(node: NodeConfig, directories: DeclaredDirectories): Promise<Root[]> {
  const roots = [
    ...await aliasRoots(node),
    ...await accountRoots(node),
    ...await dropUploadRoots(node),
  ];
  if (!node.upkeep?.aliases.length) {
    // Its alias may have been removed by hand.
    const named = new Set(roots.map(({ cap }) => cap && isMutable(cap) && directories.nameOf(cap)));
    const rest = directories.all.filter(({ name }) => !named.has(name));
    roots.push(...rest.map(({ name, cap }) => ({ name: `directory/${name}`, cap })));
  }
  if (roots.length === 0) {
    return [{ name: "", problem: "there is no alias and no SFTP account to keep up" }];
  }
  return roots;
}

/** A declared directory that was never created has nothing to keep up, and is not lost. */
async function onceCreated(root: Root, directories: DeclaredDirectories): Promise<Root[]> {
  try {
    if (root.cap && isMutable(root.cap)) await directories.beforeUse(root.cap);
    return [root];
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    if (error instanceof NotCreatedYet) return [];
    const why = [error.message, error.hint ?? []].flat().join(": ");
    return [{ name: root.name, problem: `${root.name} is not kept up: ${why}` }];
  }
}

async function aliasRoots({ directory, upkeep, backups = [] }: NodeConfig): Promise<Root[]> {
  try {
    const aliases = await readAliases(directory);
    const listed = upkeep?.aliases.length ? upkeep.aliases : aliases.keys();
    return [...new Set([...listed, ...backups.map(({ target }) => target.alias)])].map((name) => {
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

async function dropUploadRoots({ directory, dropUpload }: NodeConfig): Promise<Root[]> {
  if (!dropUpload) return [];
  const name = "drop/upload";
  try {
    return [{ name, cap: await readDropUploadCap(directory) }];
  } catch (error) {
    if (!(error instanceof TahoeError)) throw error;
    return [{ name, problem: `the directory of drop-upload is not kept up: ${error.message}` }];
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
