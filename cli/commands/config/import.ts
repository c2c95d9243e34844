import { formatDiagnostic } from "../../../config/diagnostic.ts";
import { type AdoptedNode, adoptNode } from "../../../config/grid/adopt.ts";
import { importGrid } from "../../../config/grid/import.ts";
import { formatLock, lockPathOf } from "../../../config/grid/lock.ts";
import { checkAbsent, writeNewFile } from "../../../config/grid/new_file.ts";
import { SecretStore } from "../../../config/grid/secret_store.ts";
import { readAliases } from "../../../config/files/aliases.ts";
import { loadNodeConfig } from "../../../config/load.ts";
import { TahoeError } from "../../../base/errors.ts";
import { defineCommand } from "../../syntax/command.ts";
import {
  checkedGrid,
  DEFAULT_GRID_FILE,
  RECIPIENT_FLAGS,
  recipientsOf,
  SECRET_FLAGS,
  secretsOptionsOf,
} from "./grid_file.ts";

export const command = defineCommand({
  usage: "NODEDIR...",
  arity: [1, Infinity],
  description:
    "Describes existing nodes, Python's too, in a new grid file. Their identities are\n" +
    "copied to the secrets folder. Nothing in their directories is changed.",
  flags: {
    out: { short: "o", value: "GRIDFILE", help: `the new file (default: ${DEFAULT_GRID_FILE})` },
    ...RECIPIENT_FLAGS,
    ...SECRET_FLAGS,
  },
  examples: ["tahoe config import /srv/introducer /srv/s1 /srv/s2 ~/.tahoe"],

  async run({ flags, args, globals }) {
    const path = flags.out || DEFAULT_GRID_FILE;
    const ageRecipients = recipientsOf(flags);
    for (const file of [path, lockPathOf(path)]) await checkAbsent(file);

    const nodes: AdoptedNode[] = [];
    const names = new Set<string>();
    for (const directory of args) {
      const { config, settings, diagnostics } = await loadNodeConfig(directory);
      if (config) nodes.push(await adoptNode(config, settings!, names));
      else for (const found of diagnostics) console.error(formatDiagnostic(found));
    }
    if (nodes.length < args.length) return 1;

    const { text, lock, secrets } = importGrid(nodes, ageRecipients);
    const store = new SecretStore({ path, ageRecipients }, secretsOptionsOf(flags));
    await storeAll(store, secrets);
    await writeNewFile(path, text);
    await writeNewFile(lockPathOf(path), formatLock(lock));
    for (const { name, config: { directory }, isNew } of nodes) {
      if (isNew) console.error(`Made an identity for ${name}, because ${directory} has never run`);
      else if (!globals.quiet) console.error(`Kept the identity of ${directory}, as ${name}`);
    }
    if (!globals.quiet) await tellOfAliases(nodes);
    if (!globals.quiet) console.error(`Wrote ${path}, ${lockPathOf(path)} and ${store.directory}`);
    if (await checkedGrid(path, globals.quiet)) return 0;
    console.error(`tahoe: the nodes were imported; correct these mistakes in ${path}`);
    return 1;
  },
});

async function tellOfAliases(nodes: readonly AdoptedNode[]): Promise<void> {
  for (const { config: { directory }, aliases: imported } of nodes) {
    const all = await readAliases(directory).catch(() => imported);
    if (all.size === imported.size) continue;
    console.error(
      `The aliases of ${directory} stay there alone. To keep one's cap with the identities, ` +
        "declare a directory for it and adopt the cap with `tahoe config secrets GRIDFILE --set NAME`.",
    );
  }
}

/** What an interrupted import left is kept if it is the same. */
async function storeAll(store: SecretStore, secrets: ReadonlyMap<string, string>): Promise<void> {
  const missing = [];
  for (const [entry, text] of secrets) {
    const present = await store.read(entry);
    if (present === undefined) missing.push({ entry, text });
    else if (present !== text.trim()) {
      throw new TahoeError("conflict", `${store.directory} holds another ${entry}`, {
        hint: "nothing was changed; name another folder with --secrets",
      });
    }
  }
  for (const { entry, text } of missing) await store.add(entry, text);
}
